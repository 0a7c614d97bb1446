"""Every use of DOLFINx's and FFCx's private interfaces, which any release of theirs may change.

This is written for version 0.11 of both. Each function says why no public call serves.
"""

import inspect
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI


def create_mesh(
    comm: MPI.Comm, cells: np.ndarray, points: np.ndarray, domain: ufl.Mesh, partitioner: Any
) -> dolfinx.mesh.Mesh:
    """A mesh from each rank's cells. If `partitioner` is None, they stay where they are.

    The public `create_mesh` would replace None by a graph partitioner.
    """
    options = {"max_facet_to_cell_links": 2}
    if "num_threads" in inspect.signature(dolfinx.mesh.create_mesh).parameters:  # after 0.11
        options["num_threads"] = 1
    created = dolfinx.cpp.mesh.create_mesh(
        comm,
        np.ascontiguousarray(cells, dtype=np.int64),
        _coordinate_element(domain),
        np.ascontiguousarray(points, dtype=float),
        partitioner,
        **options,
    )
    return dolfinx.mesh.Mesh(created, domain)


def mesh_from_maps(
    comm: MPI.Comm,
    *,
    vertex_map: dolfinx.common.IndexMap,
    vertex_numbers: np.ndarray,
    cell_map: dolfinx.common.IndexMap,
    cell_numbers: np.ndarray,
    cells: np.ndarray,
    points: np.ndarray,
    domain: ufl.Mesh,
) -> dolfinx.mesh.Mesh:
    """A mesh of straight cells, given in local vertex numbers, with the global numbers of both.

    No public call takes vertices whose owners are known already.
    """
    cpp, cells = dolfinx.cpp, np.ascontiguousarray(cells, dtype=np.int32)
    cell_type = dolfinx.mesh.to_type(domain.ufl_cell().cellname)
    connections = cpp.graph.AdjacencyList_int32(cells)
    topology = cpp.mesh.Topology(cell_type, vertex_map, cell_map, connections, cell_numbers)
    element = _coordinate_element(domain)
    geometry = cpp.mesh.Geometry_float64(vertex_map, cells, element, points, vertex_numbers)
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), domain)


def _coordinate_element(domain: ufl.Mesh) -> Any:
    return dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element)._cpp_object


def is_same_mesh(first: dolfinx.mesh.Mesh, second: dolfinx.mesh.Mesh) -> bool:
    """Whether two meshes have the same cells. One mesh may have several Python wrappers."""
    return first.topology._cpp_object is second.topology._cpp_object


def unwrapped(part: Any) -> Any:
    """The C++ object of a DirichletBC's space or value. Releases after 0.11 return wrappers."""
    return getattr(part, "_cpp_object", part)


def ffcx_defaults() -> dict[str, Any]:
    """FFCx's own options. Its public `get_options` mixes in those of any `ffcx_options.json`."""
    from ffcx.options import FFCX_DEFAULT_OPTIONS

    return {name: default for name, (_, default, *_) in FFCX_DEFAULT_OPTIONS.items()}


def ffcx_code(forms: list[ufl.Form], options: dict[str, Any]) -> str:
    """C code for some forms, in which they are called form_lagmix_0 and so on.

    FFCx's public way goes on to compile it through cffi and setuptools.
    """
    from ffcx.compiler import compile_ufl_objects

    names = {id(form): str(index) for index, form in enumerate(forms)}
    (_, source), _ = compile_ufl_objects(forms, options, names, "lagmix")
    return str(source)


def ffcx_headers() -> Path:
    """The folder of the header that FFCx's code includes."""
    from ffcx.codegeneration import get_include_path

    return Path(get_include_path())
