"""The commit of this copy of the package. The build runs this module alone, to record it."""

import os
import re
import subprocess
from functools import cache
from pathlib import Path


@cache
def commit() -> str:
    """The commit's hash, followed by " with changes" if the package was edited. It may be empty."""
    stamp = Path(__file__).with_suffix(".txt")
    if stamp.exists():
        return stamp.read_text(encoding="utf-8")
    # Git itself would search upwards, and might find the repository of the user's own project.
    root = Path(__file__).parents[2]
    if not (root / ".git").exists():
        return ""
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch"]
    command += ["--", "lagmix_fenicsx", "meshes"]
    # In a hook of the user's own repository, GIT_DIR and its like would point there.
    variables = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    try:
        status = subprocess.run(
            command,
            cwd=root,
            env=variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=10,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
    head = re.search(rb"(?m)^# branch\.oid ([0-9a-f]+)$", status)
    if head is None:
        return ""
    is_edited = any(not line.startswith(b"#") for line in status.splitlines())
    return head[1].decode() + (" with changes" if is_edited else "")
