"""Reading a mesh file with the reader of its format, in a child process if that may crash."""

import os
import pickle
import re
from dataclasses import replace
from pathlib import Path

from ..._mesh.base import BaseMesh
from ..._mesh.build import build
from ..._mesh.raw import RawMesh
from ..._system.children import running, scratch_folder
from ..._system.errors import InputError, located
from ..._system.files import list_input, read_bytes
from ..._system.machine import memory_limit, within_memory
from ..._system.waiting import wait_for
from . import lengths, tags
from .catalogue import FORMATS, SHAPES, MeshFormat, format_of
from .drawing.script_text import ScriptGuard
from .mesh_file import Made, MeshFile, ReadOptions

# The memory that a child may take for a plain file. Both figures are generous, as they only have
# to stop a damaged count from taking all of the machine's memory.
_BYTES_FOR_LIBRARIES = 2**31
_BYTES_PER_BYTE = 400


def is_mesh(path: Path) -> bool:
    """Whether a file's name is that of a mesh or a drawing."""
    return any(entry.names(path) for entry in FORMATS)


def read_mesh(path: Path, *others: Path, options: ReadOptions | None = None) -> BaseMesh:
    """Read and check a mesh file, with the groups that other files give it."""
    options = options or ReadOptions()
    # DOLFIN's files of markers are no meshes of their own, so they are read with the mesh.
    markers = [other for other in others if other.suffix.lower() == path.suffix.lower() == ".xml"]
    with located(path):
        raw = _read(path, options, [marker.absolute() for marker in markers])
        raw = tags.from_field(raw, options.regions)
    for other in others:
        if other not in markers:
            with located(other):
                groups = _read(other, ReadOptions(scripts=options.scripts), markers=[])
                raw = tags.merged(raw, groups, other.stem)
    with located(path), within_memory():
        factor = options.factor(raw.file_unit, raw.read_in)
        mesh = build(lengths.scaled(raw, factor))
    if raw.file_unit is None or raw.read_in is None or options.unit:
        return mesh
    notice = lengths.on_unit(mesh, raw.file_unit, raw.read_in, options.length)
    own_unit = lengths.in_words(raw.read_in)
    return replace(mesh, notices=(*mesh.notices, notice), length_unit=own_unit, rescaled=factor)


def read_result(path: Path, field: str) -> RawMesh:
    """The cells of another program's result, with one of its nodal fields."""
    with located(path):
        if path.suffix.lower() == ".pvd":
            raise InputError("this only lists the time steps; give the .pvtu or .vtu file of one")
        return _read(path, ReadOptions(nodal=field), markers=[])


def mesh_of_shapes(options: ReadOptions) -> BaseMesh:
    """Draw, mesh and check the shapes of a case."""
    with located("shapes"), scratch_folder() as folder, within_memory():
        file = MeshFile(Path("the shapes"), folder, options)
        return build(_in_child(SHAPES, file, memory_limit())[0])


def _read(path: Path, options: ReadOptions, markers: list[Path]) -> RawMesh:
    content = read_bytes(path)
    if not content.strip():
        raise InputError("the file is empty; export the mesh again")
    reader = format_of(path, content)
    if options.snap and not reader.is_drawing:
        raise InputError("snap joins the parts of a drawing, and this is a mesh; leave snap out")
    if options.nodal is not None and not reader.has_results:
        known = ", ".join(entry.name for entry in FORMATS if entry.has_results)
        raise InputError(f"no result can be read from this format; save it as one of: {known}")
    if reader.module == "script":
        options.scripts.check(path)
    with scratch_folder() as folder, within_memory():
        if not reader.in_child:
            return reader.read(MeshFile(path, scratch=folder, options=options))
        _check_counts(content)
        limit = memory_limit()
        if reader.is_plain:
            limit = min(limit, _BYTES_FOR_LIBRARIES + _BYTES_PER_BYTE * len(content))
        file = MeshFile(path.absolute(), folder, options, tuple(markers))
        raw, inputs = _in_child(reader, file, limit)
    for other in inputs:
        list_input(_beside(path, other))
    return raw


def _in_child(reader: MeshFormat, file: MeshFile, limit: float) -> tuple[RawMesh, list[Path]]:
    """The mesh that a child process reads within a limit on its memory, and the files it read."""
    options = file.options
    # The child has no terminal at which to ask about a script.
    plain = replace(options, scripts=ScriptGuard(), meshes=None)
    key = pickle.dumps((file.path, replace(plain, parameters={}, used=set())))
    made = (options.meshes or {}).get(key)
    if made is None or not made.parameters.items() <= options.parameters.items():
        made = _run_child(reader, replace(file, options=replace(plain, used=set())), limit)
    if options.meshes is not None:
        options.meshes[key] = made
    options.used.update(made.parameters)
    return made.mesh, made.inputs


def _run_child(reader: MeshFormat, file: MeshFile, limit: float) -> Made:
    request, result = file.scratch / "request", file.scratch / "result"
    request.write_bytes(pickle.dumps((reader, file, limit)))
    work = f"meshing or reading {file.path.name}"
    worker = f"{__package__}.worker"
    # A drawing is meshed several times, and loading gmsh takes longer than a small mesh does.
    libraries = (worker, f"{__package__}.{reader.module}") if reader.is_drawing else ()
    with running(worker, request, result, libraries=libraries) as has_ended:
        wait_for(has_ended, work)
    if not result.exists():
        raise InputError(
            f"the reader crashed, or passed its limit of {limit / 2**30:.1f} GiB; "
            "check that the file opens in the program that wrote it, or use a coarser mesh"
        )
    outcome, used, inputs = pickle.loads(result.read_bytes())
    if isinstance(outcome, InputError):
        raise outcome
    parameters = {name: file.options.parameters[name] for name in used}
    lasting = [path for path in inputs if not path.resolve().is_relative_to(file.scratch.resolve())]
    return Made(outcome, parameters, lasting)


def _beside(path: Path, other: Path) -> Path:
    """The name of another file, which starts from the same folder as `path` does."""
    return path.parent / os.path.relpath(other.resolve(), path.parent.resolve())


def _check_counts(content: bytes) -> None:
    """Refuse a header of gmsh's or VTK's that claims more items than the file has bytes."""
    pattern = rb"\n(?:\$(Nodes|Elements)\r?\n|(POINTS|CELLS) )(\d{1,99})(?: (\d{1,99}))?"
    for gmsh_word, vtk_word, first, second in re.findall(pattern, content):
        count, items = int(second or first), (gmsh_word or vtk_word).decode().lower()
        if count > len(content):
            raise InputError(
                f"the header claims {count:,} {items}, but the file's {len(content):,} bytes are "
                "the limit; export the mesh again"
            )
