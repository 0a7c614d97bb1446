"""What a case tells the reader of its mesh."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    """How to read a mesh.

    Attributes:
        parameters: Numbers that are handed to a .geo script.
        gap: The relative gap within which cells must follow a drawing, or None to mesh it as it is.
        regions: The cell field that holds the region numbers, if not one of the usual ones.
        used: Receives the parameters that the script uses.
    """

    parameters: dict[str, float] = field(default_factory=dict)
    gap: float | None = None
    regions: str | None = None
    used: set[str] = field(default_factory=set)
