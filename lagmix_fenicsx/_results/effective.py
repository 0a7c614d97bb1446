from dataclasses import dataclass
@dataclass(frozen=True, kw_only=True)
class Entry:
    lower: float
    upper: float
    lagrange: float
    mixed: float
    two_point: float | None = None
