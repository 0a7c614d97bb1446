"""A large input is stored once on each host, and only rank 0 works on all of it."""

import mmap
import tempfile
import tracemalloc
from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI
from support import caught, drop, on_ranks

import lagmix_fenicsx as lm
from lagmix_fenicsx._mesh import distributed
from lagmix_fenicsx._model.fields import field
from lagmix_fenicsx._system import broadcast
from lagmix_fenicsx._system.parallel import on_root


def is_mapped(array):
    while isinstance(array, np.ndarray | memoryview):
        array = array.obj if isinstance(array, memoryview) else array.base
    return isinstance(array, mmap.mmap)


def shared_arrays(has_room):
    comm, own = MPI.COMM_WORLD, object()
    if not has_room:
        tempfile.tempdir = "/no/such/folder"
    large, odd = np.arange(1.5e6).reshape(-1, 3), np.arange(7, dtype=np.int8)
    found = on_root(comm, lambda: [odd, large.T, np.zeros(0), own], known=[own])
    assert found[3] is own and not len(found[2])
    assert np.array_equal(found[0], odd) and np.array_equal(found[1], large.T)
    found[1][0, 0] = comm.rank
    comm.Barrier()
    assert found[1][0, 0] == comm.rank
    return comm.allgather(is_mapped(found[1]))


@pytest.mark.parametrize("has_room", [True, False])
def test_large_arrays_are_mapped_if_there_is_room_and_stay_private_on_3_ranks(has_room):
    assert on_ranks(3, "test_broadcast", "shared_arrays", has_room) == [has_room] * 3


def flow_with_a_facet_normal():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    x, normal = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    sides = {"left": {"where": "near(x, 0)", "pressure": 0}, "default": {"flux": x[1] * normal[1]}}
    problem = lm.make_problem(mesh, source=3, boundary=sides, outputs={"q": {"flow": "left"}})
    return lm.compare(problem, 2).outputs["q"].value


def test_a_case_that_cannot_be_sent_is_made_on_both_ranks():
    # The source gives 3, of which 1 leaves through the top.
    assert on_ranks(2, "test_broadcast", "flow_with_a_facet_normal") == pytest.approx(2)


def bytes_per_cell_on_an_idle_rank():
    """Rank 1 gets a few cells only, so what it allocates is what every rank pays for the input."""
    broadcast._FEW_BYTES, field._MOST_SAMPLES = 2**14, 100
    distributed.is_lopsided = lambda counts: False
    distributed._by_owner = lambda base, ranks: (base.parent, [0, base.size - 8, base.size])
    outputs = {"q": {"flow": "right"}, "m": {"mean": "all"}, "p": {"point": [0.3, 0.4]}}
    outputs["ratio"] = {"formula": "q / m"}
    keys = {"source": "2 + sin(x) - sin(x)", "boundary": drop(), "outputs": outputs}
    peaks = []
    for count in (4, 100):
        tracemalloc.start()
        problem = lm.make_problem(f"rectangle:1x1:{count}x{count}", **keys)
        best = lm.certify(problem, 0.1, order=2).best
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The pressure is 1 - x + x (1 - x).
    assert best.outputs["q"].lower <= 2 <= best.outputs["q"].upper
    assert best.outputs["p"].lower <= 0.91 <= best.outputs["p"].upper
    return MPI.COMM_WORLD.bcast(peaks[1] / best.cells, root=1)


def test_further_ranks_allocate_nothing_of_the_inputs_size():
    # The nodes of the triangles alone would take 48 bytes each.
    assert on_ranks(2, "test_broadcast", "bytes_per_cell_on_an_idle_rank") < 40


def users_own_objects_survive():
    comm = MPI.COMM_WORLD
    mesh = dolfinx.mesh.create_unit_square(comm, 2, 2)
    x = ufl.SpatialCoordinate(mesh)
    remembered = {x[0] ** 2, x[1]}
    request = comm.isend("progress", dest=0) if comm.rank == 1 else None
    problem = lm.make_problem("rectangle:1x1:2x2", source="3 * x**2", boundary=drop())
    assert lm.certify(problem, 0.1, out="run", figures=False, check=True).check.ok
    on_root(comm, lambda: x[1].ufl_operands[1])  # This is the index, which UFL shares too.
    assert x[0] ** 2 in remembered and x[1] in remembered
    return request.wait() if request else comm.recv(source=1)


def test_the_users_expressions_and_messages_are_left_alone_on_2_ranks(monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    assert on_ranks(2, "test_broadcast", "users_own_objects_survive") == "progress"


def data_on_two_cells():
    comm = MPI.COMM_WORLD
    mesh = dolfinx.mesh.create_unit_square(comm, 2, 1, dolfinx.mesh.CellType.quadrilateral)
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    regions = 1 + (dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 0.5).astype(np.int32)
    tags = dolfinx.mesh.meshtags(mesh, 2, cells, regions)
    held = {"a": {"where": "near(x, 0)", "pressure": 1}, "b": {"where": "x > 0.99", "pressure": 0}}

    def flow(permeability):
        problem = lm.make_problem(mesh, cell_tags=tags, permeability=permeability, boundary=held)
        return lm.compare(problem, 6).energy_mixed

    for unequal in (1.0 + comm.rank, np.roll([1, 2], comm.rank), f"1 + {comm.rank} * x"):
        with pytest.raises(lm.InputError, match="the ranks give unequal values"):
            flow(unequal)
    one = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
    one.x.array[:] = 1
    for own in (np.ones(len(cells)), one, 2 * one):
        with pytest.raises(lm.InputError, match="permeability: the ranks give different kinds"):
            flow(own if len(cells) else 1.0)
    with pytest.raises(lm.InputError, match="cell_tags: the ranks give different kinds"):
        lm.make_problem(mesh, cell_tags=tags if len(cells) else None)
    with pytest.raises(lm.InputError, match="a Constant has unequal values"):
        flow(dolfinx.fem.Constant(mesh, 1.0 + comm.rank) * one)
    with pytest.raises(lm.InputError, match="the ranks give unequal values"):
        flow((2.0 + comm.rank) * one)
    assert flow(np.diag([2 + 1e-15 * comm.rank, 1])) == pytest.approx(2)
    with pytest.raises(lm.InputError, match="a function failed"):
        flow(lambda x: 1 / 0)
    if comm.rank == 0:
        Path("materials.csv").write_text("region,k\n1,1\n2,9\n")
    formula = 8 * ufl.SpatialCoordinate(mesh)[0]
    by_cell = np.array([number**2 * np.eye(2) for number in regions])
    return flow(by_cell), flow({"file": "materials.csv", "2": formula})


def test_arrays_and_tables_with_an_empty_rank_and_data_that_must_be_refused():
    flows = on_ranks(3, "test_broadcast", "data_on_two_cells")
    assert flows == pytest.approx([1 / (1 / 2 + 1 / 8), 1 / (1 / 2 + np.log(2) / 8)])


def test_an_array_that_could_be_a_diagonal_or_values_by_cell_gets_a_warning():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    assert "also has a row for each cell" in caught(mesh, permeability=np.array([1.0, 4.0]))[1]


def flow_with_tags_and_a_dirichlet_condition():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
    right = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 1))
    tags = dolfinx.mesh.meshtags(mesh, 1, right, 1)
    space = dolfinx.fem.functionspace(mesh, ("P", 1))
    left = dolfinx.fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    bcs = [dolfinx.fem.dirichletbc(0.0, left, space)]
    problem = lm.make_problem(mesh, facet_tags=tags, bcs=bcs, boundary={1: {"flux": -2}})
    return lm.compare(problem).energy_mixed


def test_a_dirichlet_condition_takes_no_number_of_the_users_tags_on_3_ranks():
    energy = on_ranks(3, "test_broadcast", "flow_with_tags_and_a_dirichlet_condition")
    assert energy == pytest.approx(4)
