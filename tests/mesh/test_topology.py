"""Our own searches and our quick box, against SciPy and against the general way to a mesh."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from lagmix_fenicsx._input.formats import builtin
from lagmix_fenicsx._mesh import geometry
from lagmix_fenicsx._mesh.build import build
from lagmix_fenicsx._mesh.topology import components


@pytest.mark.parametrize("pairs", [0, 300, 700, 3000])
def test_components(pairs):
    first, second = np.random.default_rng(pairs).integers(1000, size=(2, pairs))
    graph = coo_array((np.ones(pairs), (first, second)), (1000, 1000))
    expected = connected_components(graph, directed=False)[1]
    np.testing.assert_array_equal(components(1000, first, second), expected)


@pytest.mark.parametrize("few", [0, 10**9])
@pytest.mark.parametrize("dim", [2, 3])
def test_points_within_balls(monkeypatch, dim, few):
    monkeypatch.setattr(geometry, "_FEW_PAIRS", few)
    random = np.random.default_rng(dim)
    points, centres, radii = random.random((500, dim)), random.random((80, dim)), random.random(80)
    near = KDTree(points).query_ball_point(centres, radii**4)
    expected = sorted((ball, point) for ball, found in enumerate(near) for point in found)
    assert sorted(zip(*geometry.within(points, centres, radii**4), strict=True)) == expected


@pytest.mark.parametrize(("size", "counts"), [((2, 3), (4, 5)), ((1, 2, 3.3), (3, 1, 2))])
def test_a_box_is_the_mesh_that_the_checks_would_give(size, counts):
    quick, checked = (
        builtin.box(size, counts, [0] * len(size)),
        build(builtin._lattice(size, counts)),
    )
    assert (quick.digest, quick.boundaries) == (checked.digest, checked.boundaries)
