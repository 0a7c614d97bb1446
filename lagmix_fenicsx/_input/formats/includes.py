"""The limits on files that include other files."""

from pathlib import Path

from ..._system.errors import InputError
from ..._system.files import check_text, decode, read_bytes

# No real model nests its files deeper, so this is a loop.
DEEPEST = 8
# Ten files that each include the next one ten times would make ten thousand million.
MOST = 10_000


class Includes:
    """What one file has included so far, directly or through others."""

    def __init__(self) -> None:
        self._count = 0
        self._bytes = 0

    def enter(self, depth: int) -> None:
        """Count one more included file. Those that the first file names have the depth 1."""
        self._count += 1
        if depth > DEEPEST:
            raise InputError(
                f"its files include each other without end, or deeper than the limit of {DEEPEST}; "
                "remove the loop"
            )
        if self._count > MOST:
            raise InputError(
                f"its files include others more often than the limit of {MOST:,}; "
                "write the model out in fewer files"
            )

    def text(self, path: Path, depth: int) -> str:
        """The text of one more included file."""
        self.enter(depth)
        content = read_bytes(path)
        self._bytes += len(content)
        check_text(content, size=self._bytes)
        return decode(content)
