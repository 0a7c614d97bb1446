"""Giving gmsh a drawing: a .geo script, or a CAD file."""

import os
import re
from pathlib import Path

import gmsh

from ...._system.errors import InputError
from ...._system.notices import Notice, note
from .script_inputs import without_comments


def run_script(path: Path, parameters: dict[str, float], scratch: Path) -> set[str]:
    """Run a .geo script as gmsh does when it opens one. Returns the parameters that it uses."""
    # Opening the script itself would also run an option file that lies beside it.
    os.chdir(path.parent)
    gmsh.parser.setString("lagmix_script", [str(path)])
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, [value])
    (wrapper := scratch / "wrapper.geo").write_text("Include Str(lagmix_script);\n")
    gmsh.merge(str(wrapper))
    for name, value in parameters.items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise InputError(
                f"the script sets {name} itself, which overrides the parameter; write "
                f"DefineConstant[ {name} = {value:g} ]; in its place"
            )
    text = without_comments(path)
    return {name for name in parameters if re.search(rf"\b({name}|Include)\b", text)}


def import_shapes(path: Path) -> list[Notice]:
    """Read a CAD file, and make a group of each of its parts and each of their sides."""
    occ, model = gmsh.model.occ, gmsh.model
    shapes = occ.importShapes(str(path))
    dim = max((d for d, _ in shapes), default=0)
    if len(shapes) > 1:
        before = sum(occ.getMass(*shape) for shape in shapes)
        if sum(occ.getMass(*shape) for shape in occ.fragment(shapes, [])[0]) < (1 - 1e-6) * before:
            raise InputError(
                "its parts overlap; merge it in a .geo script, and there say what is meant with "
                "BooleanFragments or BooleanDifference"
            )
    occ.synchronize()
    parts = model.getEntities(dim)
    for d, tag in [*parts, *model.getBoundary(parts, oriented=False)]:
        name = model.getEntityName(d, tag).rsplit("/", 1)[-1]
        model.addPhysicalGroup(d, [tag], tag, "" if "Open CASCADE" in name else name)
    if path.suffix.lower() == ".brep":
        return []
    return [note("Lengths are in millimetres, whatever unit the file uses.")]
