"""Loading a problem from a case file, a built-in name or Python values."""

import hashlib
import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._mesh.base import BaseMesh
from .._mesh.split import split
from .._system.errors import InputError, located, unknown
from .._system.files import read_text, sha256
from .._system.parallel import Comm, on_root
from . import cell_data, data, values
from .balance import check_balance
from .catalogue import PROBLEMS
from .known import recognise
from .meshing import load_mesh, with_cells
from .model import Darcy
from .ranges import whole_numbers

_DATA_KEYS = ("source", "body_force", "exact_pressure", "permeability", "boundary")
_KEYS = ("mesh", "cells", "orders", "refinements", *_DATA_KEYS)


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with its description.

    Attributes:
        name: The default name of its output folder.
        origin: What messages call it.
        keys: The keys of the case file, after any overrides.
        hashes: The SHA-256 of each file that was read, under the name given.
    """

    name: str
    origin: str
    keys: dict[str, Any]
    hashes: dict[str, str]
    darcy: Darcy
    notices: tuple[str, ...]

    @property
    def digest(self) -> str:
        """A hash that changes with the mesh and the data, but not with paths or comments."""
        keys = {key: self.keys[key] for key in _DATA_KEYS if key in self.keys}
        if self.darcy.permeability.by_cell:
            table = np.ascontiguousarray(self.darcy.permeability.entries, dtype="<f8")
            keys["permeability"] = hashlib.sha256(table.tobytes()).hexdigest()
        as_floats = json.loads(json.dumps(keys), parse_int=float)
        mesh = self.darcy.mesh
        names = [mesh.regions.members, mesh.boundaries.members]
        text = json.dumps([mesh.digest, names, as_floats], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def in_simplices(self) -> "Case":
        """The same problem on triangles or tetrahedra."""
        before = self.darcy.mesh
        if before.cell.simplex:
            return self
        mesh = split(before)
        notice = f"The {before} were split into {mesh}, which can be refined locally."
        if mesh.cell.dim == 3 and not before.convex:
            notice += " Faces that are not flat change shape slightly."
        darcy = data.darcy(self.keys, mesh, self.origin)[0]
        facts = self.darcy.known
        known = replace(facts, pressure=darcy.known.pressure, gradient=darcy.known.gradient)
        return replace(self, darcy=replace(darcy, known=known), notices=(*self.notices, notice))


def load_case(
    comm: Comm, source: Path | str | Mapping[str, Any], mesh: str | None, cells: str | None
) -> Case:
    """Load a problem on every rank. Only rank 0 reads files.

    Args:
        comm: The ranks that need the problem.
        source: A case file, the name of a built-in problem, or the keys of a case file.
        mesh: A mesh to use in place of the case's own.
        cells: A cell type to use in place of the case's own.
    """
    name, origin, keys, hashes, base = on_root(comm, lambda: _read(source, mesh, cells))
    darcy, notices = data.darcy(keys, base, origin)
    if isinstance(source, str) and keys["mesh"] == PROBLEMS[source].case["mesh"]:
        facts = PROBLEMS[source]
        darcy = replace(
            darcy, known=replace(darcy.known, regularity=facts.regularity, energy=facts.energy)
        )
    with located(origin):
        check_balance(darcy)
    if len(darcy.floating):
        mean = "zero" if darcy.known.pressure is None else "that of exact_pressure"
        notices.append(f"Where no boundary has a pressure, the mean pressure is set to {mean}.")
    return Case(name, origin, keys, hashes, recognise(darcy), (*base.notices, *notices))


def _read(
    source: Path | str | Mapping[str, Any], mesh: str | None, cells: str | None
) -> tuple[str, str, dict[str, Any], dict[str, str], BaseMesh]:
    folder, hashes = Path(), {}
    if isinstance(source, Path):
        name, origin, folder = source.stem, str(source), source.parent
        with located(source):
            keys, hashes[source.name] = _toml(read_text(source)), sha256(source)
    elif isinstance(source, str):
        if source not in PROBLEMS:
            raise unknown("problem", source, PROBLEMS)
        name, origin, keys = source, f"problem {source}", dict(PROBLEMS[source].case)
    else:
        name, origin, keys = "problem", "make_problem", _plain(source)
    if mesh is not None and mesh != keys.get("mesh"):
        stem = mesh.replace(":", "-") if mesh.split(":")[0].isalpha() else Path(mesh).stem
        name = stem if source == "paper" else f"{name}-{stem}"
    if cells is not None:
        name = f"{name}-{cells}"
    keys |= {key: value for key, value in (("mesh", mesh), ("cells", cells)) if value is not None}
    with located(origin):
        values.check_keys(keys, _KEYS)
        if "mesh" not in keys:
            raise InputError('no mesh is named; add mesh = "FILE" above the first [table]')
        for key in ("orders", "refinements"):
            if key in keys:
                keys[key] = list(whole_numbers(keys[key], key))
    with located(origin if mesh is None else None):
        base, counts = load_mesh(keys["mesh"], folder if mesh is None else Path(), hashes)
    if cell_data.is_cellwise(keys.get("permeability")):
        with located(f"{origin}: permeability"):
            base = cell_data.attach(keys["permeability"], base, folder, counts, hashes)
    if "cells" in keys:
        with located(origin):
            base = with_cells(base, keys["cells"])
    return name, origin, keys, hashes, base


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("the brackets are nested beyond the limit; simplify the value") from None
    except ValueError as error:
        if "\xa0" in text:  # a no-break space, as in text copied from a page
            return _toml(text.replace("\xa0", " "))
        raise InputError(
            f"this is not valid TOML ({error}); put names and expressions in straight quotes, "
            "write paths with /, and write numbers as 0.5 or 1e-3"
        ) from None


def _plain(value: Any) -> Any:
    """Python and NumPy values as the types that a case file gives."""
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
