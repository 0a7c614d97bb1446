"""What differs between two problems, in words."""

import json
from collections.abc import Iterator
from typing import Any

from ..inputs import LABELS, Inputs

_NOT_OF_THE_PROBLEM = (*LABELS, "orders", "refinements")
_MOST_NAMED = 4


def changes(old: Inputs, new: Inputs) -> str:
    """What differs between the stored inputs of two problems."""
    found = _of_keys(old, new)
    before, after = old["sha256"], new["sha256"]
    files = [name for name in after if name in before and before[name] != after[name]]
    for name in files:
        if name != "(mesh)" and not name.endswith(".toml"):
            found.append(f"the file {name} changed")
    if not found:
        return "the mesh changed" if "(mesh)" in files else "the data changed"
    if len(found) > _MOST_NAMED:
        found[_MOST_NAMED:] = [f"and {len(found) - _MOST_NAMED} more"]
    return ", ".join(found)


def _of_keys(old: Inputs, new: Inputs) -> list[str]:
    before, after = dict(_leaves(old["case"])), dict(_leaves(new["case"]))
    found = []
    for path in dict.fromkeys([*before, *after]):
        matters = path[0] not in _NOT_OF_THE_PROBLEM and path[-1] != "tolerance"
        if matters and before.get(path) != after.get(path):
            key = _key(path, new["words"])
            found.append(f"{key} was {_shown(before.get(path))} and is {_shown(after.get(path))}")
    return found


def _key(path: tuple[str, ...], words: dict[str, str]) -> str:
    """A dotted key in the user's words. Its second part is a name that the user chose."""
    parts = [part if depth == 1 else words.get(part, part) for depth, part in enumerate(path)]
    return ".".join(parts)


def _shown(value: object) -> str:
    return "not given" if value is None else json.dumps(value, ensure_ascii=False)[:40]


def _leaves(
    table: dict[str, Any], path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], object]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), value
