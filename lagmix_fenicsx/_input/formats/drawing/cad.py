"""From a STEP, IGES or BREP file to one model with a group for each part and each outer side."""

import re
from dataclasses import dataclass
from pathlib import Path

import gmsh
import numpy as np

from ...._results.summary.words import counted, listed
from ...._system.errors import InputError, printable
from ...._system.notices import caveat
from ..mesh_file import MeshFile
from . import entities, names, sewing
from .entities import Entity, Lengths
from .names import Names
from .parts import Part, assembled, titles
from .sewing import Patch
from .step import Body, StepFile

# The size in metres of the unit that each flag of an IGES file stands for.
_IGES_UNITS = {1: 0.0254, 2: 1e-3, 4: 0.3048, 5: 1609.344, 6: 1.0, 7: 1e3, 8: 2.54e-5}
_IGES_UNITS |= {9: 1e-6, 10: 1e-2, 11: 2.54e-8}
# gmsh converts a file that states its unit to millimetres.
READ_IN = 1e-3
# Faces lie in one plane if they leave it by less than this share of their extent.
_FLAT = 1e-7
# The model as it was read is kept under this name, since fusing renumbers its faces.
_AS_READ = "as read"


@dataclass(frozen=True)
class Drawing:
    """What is known of a CAD file, once it is gmsh's current model.

    Attributes:
        unit: The size in metres of the unit that the file states, if it states one.
        names: The numbers of the groups, by their dimension and name.
    """

    unit: float | None
    lengths: Lengths
    names: dict[tuple[int, str], tuple[int, ...]]


def read(file: MeshFile) -> Drawing:
    """Make the file gmsh's current model."""
    unit, bodies = _own_account(file)
    factor = file.options.factor(unit, READ_IN)
    snap = file.options.snap / factor
    solids, faces, curves = _import(file.path, _AS_READ)
    found = names.find(bodies, solids, faces)
    dim = 2 if not solids and _lie_in_a_plane(faces) else 3
    lengths = Lengths(factor, dim)
    _on_left_out(file, found, len(curves), dim)

    def build(model: str) -> list[Part]:
        parts, still_open = _parts(file, found, dim, snap, model)
        _on_open_faces(file, still_open, lengths, has_parts=bool(parts))
        if dim == 3 and (sewn := len(parts) - len(solids)):
            file.ledger.note(f"Its loose faces were sewn into {counted(sewn, 'solid')}.")
        return parts

    parts = assembled(build, snap, lengths, file.ledger)
    _on_misleading_names(file, parts)
    return Drawing(unit, lengths, _make_groups(parts, found, snap))


def _own_account(file: MeshFile) -> tuple[float | None, list[Body]]:
    """The file's unit of length, and its bodies as far as we can read them without gmsh."""
    suffix = file.path.suffix.lower()
    if suffix == ".brep":
        return None, []
    if suffix in (".iges", ".igs"):
        return _unit_of_iges(file.text), []
    try:
        step = StepFile(file.text)
        step.check_size()
        units, bodies = step.units, step.bodies()
    except InputError:  # It is a ValueError too.
        raise
    except (ValueError, LookupError, RecursionError):
        file.ledger.warn(
            "The structure of its products was not understood. So its unit is taken to be the "
            "millimetre, and the names of its bodies and faces may be missing."
        )
        units, bodies = [], []
    if len(units) > 1 and file.options.unit:
        raise InputError("its parts have different units, which one cannot replace; leave unit out")
    return units[0] if units else 1e-3, bodies


def _unit_of_iges(text: str) -> float:
    """The unit is the global section's fourteenth entry. Its texts start with their lengths."""
    rest = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G").lstrip()
    separator = re.escape(rest[2] if rest.startswith("1H") else ",")
    for _ in range(13):
        if match := re.match(r" *(\d+)H", rest):
            rest = rest[match.end() + int(match[1]) :]
        rest = re.split(separator, rest, maxsplit=1)[-1]
    flag = re.match(r" *(\d*)", rest)
    return _IGES_UNITS.get(int(flag[1] or 1) if flag else 1, 1e-3)


def _import(path: Path, model: str) -> tuple[list[Entity], list[Entity], list[Entity]]:
    """Read the file into a new model. Returns its solids, and the faces and curves of none."""
    gmsh.model.add(model)
    gmsh.model.occ.importShapes(str(path), highestDimOnly=False)
    gmsh.model.occ.synchronize()
    points, curves, faces, solids = (
        [entity for entity in gmsh.model.getEntities(dim) if not entities.holders(entity)]
        for dim in range(4)
    )
    if curves or points:
        gmsh.model.occ.remove([*curves, *points], recursive=True)
        gmsh.model.occ.synchronize()
    return solids, faces, curves


def _lie_in_a_plane(faces: list[Entity]) -> bool:
    if not faces:
        raise InputError("it holds no solid and no face; export the bodies, and not their outlines")
    curves = [curve for face in faces for curve in entities.sides(face)]
    points = [entities.inner_point(entity) for entity in (*faces, *curves)]
    points += [vertex for face in faces for vertex in entities.vertices(face)]
    spread = np.linalg.svd(points - np.mean(points, axis=0), compute_uv=False)
    return bool(spread[-1] <= _FLAT * spread[0])


def _parts(
    file: MeshFile, found: Names, dim: int, snap: float, model: str
) -> tuple[list[Part], list[Patch]]:
    """The parts in a new model, and the sets of faces that belong to none and do not close."""
    solids, faces, _ = _import(file.path, model)
    patches = [Patch([part], found.of_bodies[part]) for part in (faces if dim == 2 else solids)]
    still_open: list[Patch] = []
    if dim == 2:
        for index, (members, own) in enumerate(patches):
            if members[0] in found.of_sides:
                both = dict.fromkeys([found.of_sides[members[0]], *own])
                patches[index] = Patch(members, tuple(both))
    elif faces:
        sewn, still_open = sewing.sew(faces, found.of_bodies, snap, file)
        patches += sewn
    parts = [
        Part(number, patch.names, entities.size(patch.members[0]), patch.members)
        for number, patch in enumerate(patches, start=1)
    ]
    return parts, still_open


def _make_groups(
    parts: list[Part], found: Names, snap: float
) -> dict[tuple[int, str], tuple[int, ...]]:
    """Make a group of each part, of each outer side and of each named one. Returns the names."""
    numbers: dict[tuple[int, str], tuple[int, ...]] = {}
    dim = parts[0].pieces[0][0]
    for part in parts:
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in part.pieces], part.number)
        for name in part.names:
            numbers[dim, name] = (*numbers.get((dim, name), ()), part.number)
    sides = list(dict.fromkeys(side for piece in titles(parts) for side in entities.sides(piece)))
    named = _names_of_sides(sides, found, snap)
    for side in sides:
        if side in named or entities.is_outer(side):
            gmsh.model.addPhysicalGroup(dim - 1, [side[1]], side[1])
        for name in named.get(side, ()):
            numbers[dim - 1, name] = (*numbers.get((dim - 1, name), ()), side[1])
    return numbers


def _names_of_sides(sides: list[Entity], found: Names, snap: float) -> dict[Entity, set[str]]:
    """For the sides of the fused parts, the names of those of the file on which they lie."""
    originals = [entity for entity in found.of_sides if entity[0] == sides[0][0]]
    if not originals:
        return {}
    fused = entities.Sides(sides, leeway=snap)
    current = gmsh.model.getCurrent()
    gmsh.model.setCurrent(_AS_READ)
    named: dict[Entity, set[str]] = {}
    for original in originals:
        for side in fused.lying_on(original):
            named.setdefault(side, set()).add(found.of_sides[original])
    gmsh.model.setCurrent(current)
    return named


def _on_misleading_names(file: MeshFile, parts: list[Part]) -> None:
    """Warn of a name that hides one of our words, or the number of another part."""
    taken = {"all", "default", *(str(part.number) for part in parts)}
    for part in parts:
        for name in part.names:
            if name.casefold() in taken and name != str(part.number):
                file.ledger.warn(f"In the case, {name!r} may stand for {part.title}; rename it.")


def _on_left_out(file: MeshFile, found: Names, curves: int, dim: int) -> None:
    if found.is_doubtful:
        text = (
            "The bodies that it lists were not all found among those that gmsh has read. So some "
            "may be missing or misplaced, and only whole parts have names. Check them with lagmix "
            "mesh."
        )
        file.ledger.add([caveat(text)])
    if lost := found.lost:
        bodies = [repr(body.names[0]) if body.names else "one with no name" for body in lost]
        text = f"gmsh cannot read these bodies of the file, which are left out: {listed(bodies)}."
        file.ledger.add([caveat(text)])
    if curves:
        say = file.ledger.warn if dim == 2 else file.ledger.note
        say(f"Left out of the file: {counted(curves, 'curve')}, which bound no face.")


def _on_open_faces(file: MeshFile, patches: list[Patch], lengths: Lengths, has_parts: bool) -> None:
    if not patches:
        return
    places = []
    for members, own in patches:
        edge = entities.inner_point(sewing.open_edges(members)[0])
        name = f" of {printable(own[0][:60])!r}" if own else ""
        places.append(f"{counted(len(members), 'face')}{name}, open at {lengths.place(edge)}")
    where = "; ".join(places[:4]) + ("; and others" if len(places) > 4 else "")
    if not has_parts:
        raise InputError(
            f"its faces neither lie in one plane nor enclose a volume: {where}. Export it as a "
            "solid, or if the openings are tiny, write mesh = { file = ..., snap = WIDTH }"
        )
    file.ledger.add([caveat(f"These faces enclose no volume, and are left out: {where}.")])
