"""Each term of the estimate for a drawing's gap, against a mesh whose nodes were moved."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import geo, lattice, write_msh

import lagmix_fenicsx as lm
from lagmix_fenicsx._mesh.refine import Hierarchy
from lagmix_fenicsx._model.quadrature.cover import cover, cover_boundary
from lagmix_fenicsx._proof import shape
from lagmix_fenicsx._proof.sample import Sample
from lagmix_fenicsx._solve.solve import solving

STEP = 1e-5
CONDITIONS = {
    "pressure": {"pressure": "1 + x^2 + 0.5*cos(pi*y)*x"},
    "flux": {"flux": "x^2 * (1 + 0.5*cos(pi*y))"},
    "transfer": {"transfer": "1 + 2*x", "ambient": "3*x^2 + cos(pi*y)"},
}


def problem(condition, right=1.0, interface=0.5, top=1.0):
    """Two materials in a box whose right side, interface or top may be moved."""
    points, cells, kind = lattice(2, 6)
    regions = 1 + (points[cells, 0].mean(axis=1) > 0.5)
    points[:, 0] = np.interp(points[:, 0], [0, 0.5, 1], [0, interface, right])
    points[:, 1] *= top
    sides = {
        "left": {"where": "x < 0.01", "pressure": 0},
        "right": {"where": "x > 0.99", **condition},
    }
    return lm.make_problem(
        write_msh("m.msh", points, (kind, cells, regions)),
        permeability={"1": 3, "2": 1},
        source={"1": 1, "2": "2 + x"},
        body_force={"1": [1, 0], "2": ["0.5 + x", "sin(pi*y)"]},
        boundary=sides,
    )


def with_adjoint(condition, adjoint_condition, **moves):
    """The problem, and an adjoint that has a source and boundary data that vary."""
    darcy = problem(condition, **moves)._case.darcy
    data = problem(adjoint_condition, **moves)._case.darcy
    empty = darcy.without_data()
    conditions = [
        replace(own, value=replace(other.value, mesh=darcy.mesh))
        for own, other in zip(empty.conditions, data.conditions, strict=True)
    ]
    source = replace(data.permeability, mesh=darcy.mesh, definite=False)
    adjoint = replace(empty, source=source, conditions=tuple(conditions))
    mesh = Hierarchy(darcy.mesh, MPI.COMM_SELF)[0]
    with solving([darcy, adjoint], mesh, 6, "auto") as (solved, _):
        return solved


def output(primal, adjoint):
    """The adjoint's functional of the solution, integrated as it is defined."""
    mesh, darcy, level = (
        primal.mesh,
        adjoint.darcy,
        primal.loads.reference_pressure,
    )
    found = 0.0
    for batch in cover(mesh, {}, 14, 1e-14):
        pressure = Sample(primal, batch).pressure_lagrange + level
        found += batch.integral(batch.at(darcy.source) * pressure).sum()
    (right,) = (condition for condition in darcy.conditions if condition.name == "right")
    for batch in cover_boundary(mesh, right.labels, {}, 20, 1e-14):
        sample = Sample(primal, batch)
        against = sample.outflow_mixed if right.fixes_level else -(sample.pressure_lagrange + level)
        found += batch.integral(batch.at(right.value) * against).sum()
    return found


def predicted(primal, adjoint, x):
    """Each term's integral over the facets at one x, for a move in the direction of x."""
    terms, cells = Counter(), np.ones(primal.mesh.size, dtype=bool)
    for batch, sensitivity in shape.sensitivities(primal, adjoint, level=0.0, cells=cells):
        moving = np.all(np.abs(batch.mapping.x[0] - x) < 1e-9, axis=0) * batch.normal[0]
        for name, values in sensitivity.per_distance.items():
            terms[name] += batch.integral(values * moving).sum()
    return terms


def adjoint_condition(kind):
    key = "ambient" if kind == "transfer" else kind
    return CONDITIONS[kind] | {key: "x^3 + 0.3*cos(pi*y)"}


@pytest.mark.parametrize(
    ("kind", "move", "count"),
    [
        ("pressure", "right", 7),
        ("flux", "right", 7),
        ("transfer", "right", 8),
        ("flux", "interface", 5),
    ],
)
def test_every_term_is_needed_for_the_change_that_a_move_makes(kind, move, count):
    x, conditions = 1.0 if move == "right" else 0.5, (CONDITIONS[kind], adjoint_condition(kind))
    ahead, behind = (output(*with_adjoint(*conditions, **{move: x + s})) for s in (STEP, -STEP))
    change = (ahead - behind) / (2 * STEP)
    terms = predicted(*with_adjoint(*conditions), x)
    assert sum(terms.values()) == pytest.approx(change, abs=1e-4)
    # So the comparison would fail without any one of the terms.
    assert sum(abs(term) > 1e-2 for term in terms.values()) == count


@pytest.mark.parametrize("kind", ["flux", "transfer"])
def test_the_terms_for_a_boundary_that_grows(kind):
    """The top rises. That sweeps volume along it, and lengthens the right side."""
    conditions = CONDITIONS[kind], adjoint_condition(kind)
    ahead, behind = (output(*with_adjoint(*conditions, top=1 + s)) for s in (STEP, -STEP))
    primal, adjoint = with_adjoint(*conditions)
    swept, gained = 0.0, Counter()
    for batch, terms in shape.sensitivities(primal, adjoint, 0.0, np.ones(36, dtype=bool)):
        x, y = batch.mapping.x
        swept += batch.integral(
            sum(terms.per_distance.values()) * np.all(y > 1 - 1e-9, axis=0)
        ).sum()
        for piece in np.flatnonzero(np.all(x > 1 - 1e-9, axis=0) & (y.min(axis=0) > 5 / 6)):
            for name, values in terms.per_area.items():
                gained[name] += np.polynomial.Chebyshev.fit(y[:, piece], values[:, piece], 6)(1.0)
    assert swept + sum(gained.values()) == pytest.approx((ahead - behind) / (2 * STEP), abs=1e-3)
    assert len(gained) == (2 if kind == "flux" else 1) and min(map(abs, gained.values())) > 0.02


@pytest.mark.parametrize("condition", [{"flux": -1}, {"pressure": 1}])
def test_an_edge_that_moves_within_a_face(condition):
    """The scripted mesh of a round patch is a polygon. A mesh that follows it gives the truth."""
    script = """SetFactory("OpenCASCADE");
    Box(1) = {-1, -1, -1, 2, 2, 1}; Disk(10) = {0, 0, 0, 0.5};
    BooleanFragments{Volume{1}; Delete;}{Surface{10}; Delete;}
    Physical Volume(1) = Volume{:}; Physical Surface("chip") = {10};
    Mesh.MeshSizeMin = 0.6; Mesh.ElementOrder = %d;
    """
    sides = {"chip": condition, "sink": {"where": "near(z, -1)", "pressure": 0}}
    polygon, circle = (
        lm.compare(
            lm.make_problem(geo(script % n), boundary=sides, outputs={"q": {"flow": "sink"}}), 2
        ).outputs["q"]
        for n in (1, 2)
    )
    change = abs(polygon.value - circle.value)
    assert 0.02 * circle.value < change < polygon.shape_effect < 100 * change
