"""The intervals for images hold what mathematics and the general path give."""

import math
from fractions import Fraction

import numpy as np
import pytest
from mpi4py import MPI
from support import on_ranks
from threadpoolctl import threadpool_info, threadpool_limits

import lagmix_fenicsx as lm
from lagmix_fenicsx._image import bracket, lower
from lagmix_fenicsx._image.clusters import percolating
from lagmix_fenicsx._image.image import checked_image
from lagmix_fenicsx._image.network import Stopping
from lagmix_fenicsx._image.slab import distribute

both_kinds = pytest.mark.parametrize("periodic", [False, True])


def answers(array, **options):
    return lm.effective(array, **options).best.outputs


def assert_holds(output, value, within=math.inf):
    """The comparison with a Fraction is exact."""
    assert output.guaranteed
    assert output.lower <= value <= output.upper, (output, float(value))
    assert output.upper - output.lower <= within * abs(value) or within == math.inf


def slab_of(array, periodic, spacing=None):
    return distribute(MPI.COMM_SELF, checked_image(array, spacing), periodic).refined(1)


def mean(values, widths):
    total = sum(Fraction(value) * Fraction(w) for value, w in zip(values, widths, strict=True))
    return total / sum(map(Fraction, widths))


def harmonic_mean(values, widths):
    return 1 / mean([1 / Fraction(value) for value in values], widths)


def checkerboard(contrast, side):
    return np.kron([[1, contrast], [contrast, 1]], np.ones((side, side)))


def staircase(side=6):
    """A band that winds once along x and once along y."""
    rows, columns = np.indices((side, side))
    return (columns - rows) % side < 3


@both_kinds
@pytest.mark.parametrize("contrast", [10, 1e12])
@pytest.mark.parametrize("counts", [(5, 4), (1, 3), (4, 2, 3), (3, 5, 1), (14, 15, 16)])
def test_laminates_give_the_two_means(counts, contrast, periodic):
    random = np.random.default_rng(1)
    spacing = [random.uniform(0.2, 3, count) for count in counts]
    layers = [contrast ** (np.arange(counts[1]) % 2) * random.uniform(1, 2, counts[1])] * 3
    layers = [values * factor for values, factor in zip(layers, (1, 3, 0.1), strict=True)]
    tensor = [np.broadcast_to(k[:, None], counts[::-1]) for k in layers[: len(counts)]]
    found = answers(tensor, spacing=spacing, periodic=periodic)
    for name, values in zip("xyz"[: len(counts)], layers, strict=False):
        exact = (harmonic_mean if name == "y" else mean)(values, spacing[1])
        assert_holds(found[f"k_{name}{name}"], exact, within=1e-8 if contrast == 10 else 1e-3)
    if periodic:
        assert_holds(found["k_xy"], 0)


@both_kinds
@pytest.mark.parametrize("value", [0.1, 1 / 3, 7e-90, 3e90])
def test_rounding_is_paid_for(value, periodic):
    found = answers(np.full((7, 3, 11), value), spacing=(0.1, 0.7, 1 / 3), periodic=periodic)
    for name in "xyz":
        assert_holds(found[f"k_{name}{name}"], value, within=1e-10)
        assert_holds(found[f"tortuosity_{name}"], 1, within=1e-10)


@pytest.mark.parametrize(("contrast", "within"), [(4, 0.02), (1e12, math.inf), (1e-12, math.inf)])
def test_the_periodic_checkerboard_gives_the_geometric_mean(contrast, within):
    found = answers(checkerboard(contrast, 4), periodic=True, split=8)
    for name in ("k_xx", "k_yy"):
        assert_holds(found[name], math.sqrt(contrast), within)
        assert found[name].lower > min(1, contrast)
    assert_holds(found["k_xy"], 0)


@pytest.mark.parametrize("contrast", [10, 1e12])
def test_kellers_duality(contrast):
    """In 2D, k_xx of an image times k_yy of its reciprocal is 1. The two methods are duals."""
    random = np.random.default_rng(2)
    image = np.where(random.random((60, 50)) < 0.25, contrast, 1.0)
    own, dual = answers(image, axes="x")["k_xx"], answers(1 / image, axes="y")["k_yy"]
    assert own.lower * dual.lower <= 1 <= own.upper * dual.upper
    assert own.lower * dual.upper == pytest.approx(1, abs=5e-3)
    assert own.upper * dual.lower == pytest.approx(1, abs=5e-3)


def test_a_winding_band_has_a_tensor_of_rank_one():
    """All its flow runs along (1, 1) in units of the cell, which fixes k_xy by k_xx."""
    found = answers(staircase(), periodic=True, spacing=(1, 2), split=12)
    k_xx, k_xy, k_yy = (found[name] for name in ("k_xx", "k_xy", "k_yy"))
    assert k_xy.half_width < 0.02 * k_xy.value
    assert_holds(k_xy, 2 * k_xx.value)
    assert_holds(k_yy, 4 * k_xx.value)
    assert answers(staircase()[::-1], periodic=True)["k_xy"].upper < 0


@both_kinds
def test_voxels_that_touch_only_by_an_edge_do_not_percolate(periodic):
    diagonal = np.broadcast_to(np.eye(4), (3, 4, 4))
    results = lm.effective(diagonal, periodic=periodic)
    found = results.best.outputs
    assert (found["k_xx"].lower, found["k_xx"].upper, found["k_yy"].upper) == (0, 0, 0)
    assert_holds(found["k_zz"], 0.25, within=1e-9)
    assert_holds(found["porosity"], 0.25, within=1e-12)
    assert "no conducting path" in found["k_xx"].note
    assert "tortuosity_x" not in found
    assert "does not percolate along x" in results.summary
    assert "along z" not in results.summary


def test_a_corner_does_not_short_a_detour():
    """The path touches itself at a corner. Unfolded, it is the same problem without the corner."""
    touching = np.array([[0, 1, 1, 1, 0], [1, 1, 0, 1, 0], [0, 0, 1, 1, 0], [0, 0, 1, 0, 0]])
    touching = np.vstack([touching, [[0, 0, 1, 1, 1]]])
    found = answers(touching, axes="x", split=8)["k_xx"]
    assert found.half_width < 0.02 * found.value
    # Each of its 12 cells has a resistance of at most 1, and each of the 5 straight ones of 1.
    assert 1 / 12 < found.lower < found.upper < 1 / 5


def test_a_band_that_reaches_both_ends_need_not_percolate_in_a_periodic_cell():
    band = np.array([[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 0, 0]])
    assert answers(band)["k_xx"].lower > 0
    assert {output.upper for n, output in answers(band, periodic=True).items() if "_" in n} == {0}


@both_kinds
def test_a_direction_that_does_not_conduct_blocks_only_itself(periodic):
    along_x, along_y = np.full((4, 6), 2.0), np.ones((4, 6))
    along_y[2] = 0
    along_x[0, 3] = along_x[1, 3] = along_y[:2] = 0
    found = answers((along_x, along_y), periodic=periodic)
    assert found["k_yy"].upper == 0
    assert_holds(found["k_xx"], 1, within=1e-6)
    assert "porosity" not in found


def test_an_image_that_conducts_nowhere_gives_zero():
    assert {output.upper for output in answers(np.zeros((2, 3)), periodic=True).values()} == {0}


@both_kinds
@pytest.mark.parametrize("steps", [0, 1, 2, 4])
@pytest.mark.parametrize("contrast", [30, 1e12])
def test_solves_that_stop_early_give_true_intervals(contrast, steps, periodic):
    """A square checkerboard gives the geometric mean between electrodes too, by its symmetry."""
    layers = np.broadcast_to(float(contrast) ** (np.arange(64) // 3 % 2), (64, 64))
    cases = [
        (checkerboard(contrast, 32), math.sqrt(contrast)),
        (layers, harmonic_mean(layers[0], [1] * 64)),
    ]
    for image, exact in cases:
        slab = slab_of(image, periodic)
        output = bracket.solve_with(slab, slab.names.index("x"), Stopping(1e-9, steps=steps))[0]
        assert_holds(output, exact)


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_an_early_stop_keeps_the_entries_off_the_diagonal_true(steps):
    """The checkerboard has mirror symmetry, so its k_xy is 0. The band's equals its k_xx."""
    band = np.kron(staircase(), np.ones((12, 12)))
    sharp = answers(band, periodic=True, axes="x", split=2)["k_xx"]
    for image, exact in ((checkerboard(30, 32), 0), (band, sharp.value)):
        slab = percolating(slab_of(image, periodic=True), 0)
        fields = [bracket.solve_with(slab, axis, Stopping(1e-9, steps=steps))[2] for axis in (0, 1)]
        assert_holds(bracket.coupling(slab, *fields), exact)


@both_kinds
def test_a_flux_with_sources_proves_no_more_than_the_truth(periodic):
    """This one flows only in the good conductor, and vanishes at the poor one."""
    slab = slab_of(np.array([[1.0, 1.0, 2.0**-20, 1.0]]), periodic)
    exact = 1 / (3 + 2**20) / slab.unit
    flux = [np.zeros(slab.shape) for _ in range(2)]
    flux[0][[0, -1], 0] = 1
    assert lower.certify(slab, 0, flux).lower_bound(0) <= exact


def test_splitting_meets_a_tolerance_or_says_why_not():
    results = lm.effective(checkerboard(4, 1), periodic=True, tol=0.01)
    assert results.ok
    assert results.rows[0].relative_half_width("xy") > 0.01
    assert_holds(results.best.outputs["k_xx"], 2, within=0.0202)
    hopeless = lm.effective(checkerboard(4, 1), tol=1e-14)
    assert (hopeless.ok, hopeless.outcome, len(hopeless.rows)) == (False, "memory", 1)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(7, 6), (3, 4, 3)])
@pytest.mark.parametrize("seed", [0, 1])
def test_intervals_contain_those_of_the_general_path_at_order_3(shape, seed):
    random = np.random.default_rng(seed)
    conducts = random.random(shape) < (0.75 if seed else 1)
    tensor = [conducts * 10 ** random.uniform(-1, 1, shape) for _ in shape]
    size = random.uniform(1, 2, len(shape))
    found = answers(tensor, spacing=size / shape[::-1])
    np.savez("k.npz", **{f"k{name}": k for name, k in zip("xyz", tensor, strict=False)})
    for axis, name in enumerate("xyz"[: len(shape)]):
        problem = lm.make_problem(
            {"size": size, "cells": shape[::-1]},
            permeability={"file": "k.npz"},
            boundary={
                "inlet": {"where": f"near({name}, 0)", "pressure": 1},
                "outlet": {"where": f"near({name}, {float(size[axis])!r})", "pressure": 0},
                "default": {"flux": 0},
            },
        )
        scale, ours = size[axis] ** 2 / size.prod(), found[f"k_{name}{name}"]
        first, third = lm.compare(problem, order=1), lm.compare(problem, order=3)
        assert ours.lower <= scale * third.energy_lower < scale * third.energy_upper <= ours.upper
        assert ours.lower == pytest.approx(scale * first.energy_mixed, rel=3e-3)
        assert ours.upper == pytest.approx(scale * first.energy_lagrange, rel=1e-3)


def ends_of_several_images():
    """Among them are images with fewer layers than ranks, and ranks on which nothing conducts."""
    random = np.random.default_rng(3)
    porous = random.random((17, 16, 15)) < 0.6
    half_empty = random.uniform(1, 9, (48, 40))
    half_empty[:30] = 0
    one_way = [random.random((9, 8)) * (random.random((9, 8)) < 0.85) for _ in "xy"]
    images = [porous, half_empty, one_way, staircase(), np.array([[1.0, 2], [3, 9]]), np.eye(5)]
    return [
        [output.lower, output.upper]
        for image in images
        for periodic in (False, True)
        for output in answers(image, periodic=periodic, split=1 + (image is half_empty)).values()
    ]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_the_intervals_agree_on_any_number_of_ranks(ranks):
    spread = on_ranks(ranks, "test_conductivity", "ends_of_several_images")
    np.testing.assert_allclose(spread, ends_of_several_images(), rtol=1e-3, atol=2e-4)


@pytest.mark.parametrize(
    ("array", "options", "phrase"),
    [
        (np.ones(3), {}, "shape"),
        (np.ones((0, 3)), {}, "shape"),
        (np.array([[1, -1]]), {}, r"index \[0, 1\] is -1"),
        (np.array([[1, np.nan]]), {}, "is nan"),
        (np.ma.masked_equal(np.eye(2), 0), {}, "masked"),
        (np.eye(2) * 1j, {}, "real"),
        ("scan.tif", {}, "array of real"),
        (np.array([[1, 1e-70]]), {}, "1e60"),
        ((np.eye(2), np.eye(3)), {}, "differ in shape"),
        (np.eye(2), {"axes": "z"}, "letters xy"),
        (np.eye(2), {"spacing": (1, 2, 3)}, "does not fit"),
        (np.eye(2), {"spacing": (1, 0)}, "spacing runs from 0"),
        (np.eye(2), {"split": 1.5}, "whole number"),
        (np.eye(2), {"split": 10**6}, "memory limit"),
        (np.eye(2), {"tol": 0}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused(array, options, phrase):
    with pytest.raises(lm.InputError, match=phrase):
        lm.effective(array, **options)


def test_a_script_that_has_blas_threads_solves_with_one(monkeypatch):
    """Threads that wait for each other made a solve ten times slower on a busy machine."""
    seen, solve_direction = set(), bracket.solve_direction

    def recording(*arguments):
        seen.update(library["num_threads"] for library in threadpool_info())
        return solve_direction(*arguments)

    monkeypatch.setattr(bracket, "solve_direction", recording)
    with threadpool_limits(2):
        lm.effective(np.ones((2, 2)))
    assert seen == {1}


def test_a_number_in_place_of_the_array_of_an_axis_is_explained():
    with pytest.raises(lm.InputError, match="a whole array for each axis") as caught:
        lm.effective((np.ones((3, 4)), 0.1))
    assert "\n" not in str(caught.value)
