"""A gmsh script gives the mesh that gmsh would save, and its warnings reach the user."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support import FAULTS, geo, holds

import lagmix_fenicsx as lm


def torsion_of_an_angle():
    """The torsion constant of three unit squares in an L, by extrapolated finite differences."""
    counts, constants = np.array([16, 32, 64, 128]), []
    for n in counts:
        second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(2 * n - 1, 2 * n - 1))
        inside = (np.indices(second.shape).min(axis=0) < n - 1).ravel()
        matrix = sparse.kronsum(second, second, format="csr")[inside][:, inside]
        constants.append(4 * spsolve(matrix, np.ones(inside.sum())).sum() / n**4)
    # The re-entrant corner gives the error its powers 4/3 and 8/3 of the spacing.
    return np.linalg.solve((1 / counts[:, None]) ** np.array([0, 4 / 3, 2, 8 / 3]), constants)[0]


def test_scripts_keep_their_groups_as_when_gmsh_saves_them():
    results = lm.certify(lm.load_problem(FAULTS / "lost-groups/angle.toml"))
    assert holds(results, "torsion_constant", torsion_of_an_angle(), 1e-6).half_width < 1e-5
    holds(
        lm.certify(lm.load_problem(FAULTS / "lost-groups/ring.toml"), 1e-2),
        "flow_rate",
        2 * math.pi / math.log(2),
    )
    for name in ("angle", "ring"):
        script = FAULTS / f"lost-groups/{name}.geo"
        lm.make_problem(geo(f'Merge "{script}";\nMesh 2;\nSave "saved.msh";\n'))
        first, second = (
            lm.sweep(lm.make_problem(m, source=1), 1, 0) for m in (script, "saved.msh")
        )
        assert first.inputs["mesh"] == second.inputs["mesh"]


def test_gmshs_warnings_of_lost_input_reach_the_user():
    with pytest.warns(UserWarning, match="gmsh says: .*77"):
        lm.make_problem(
            geo(
                'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; '
                'Physical Curve("a") = {1, 77};\n'
            )
        )
