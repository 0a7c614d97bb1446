"""Every example and notebook runs, and agrees with what is known of its answer."""

import jupytext
import numpy as np
import pytest
from matplotlib.image import imread
from nbclient import NotebookClient
from support import ROOT, holds

import lagmix_fenicsx as lm


def bracket(name, meaning, *cases):
    results = lm.sweep(lm.load_problem(ROOT / "examples" / f"{name}.toml"), *cases)
    rows, factor = results.rows, results.inputs["meanings"][meaning]
    assert all(row.bound_guaranteed for row in rows)
    assert max(row.energy_lower for row in rows) < min(row.energy_upper for row in rows)
    return factor * results.best.energy_lower, factor * results.best.energy_upper


def test_i_beam():
    # El Darwish and Johnston's formula for rolled sections, which is good to a few per cent.
    h, b, w, t, r = 200, 100, 5.6, 8.5, 12
    circle = ((t + r) ** 2 + w * (r + w / 4)) / (2 * r + t)
    alpha = -0.042 + 0.2204 * w / t + 0.1355 * r / t - 0.0865 * w * r / t**2 - 0.0725 * w**2 / t**2
    formula = (2 * b * t**3 + (h - 2 * t) * w**3) / 3 + 2 * alpha * circle**4 - 0.42 * t**4
    low, high = bracket("i-beam", "torsion constant")
    assert high - low < 1e-4 * low
    assert low == pytest.approx(formula, rel=0.02)


def test_dam():
    low, high = bracket("dam", "flow rate", [2, 4], [0, 2])
    # Cutting the ground into tubes lowers the flow: these go round the pile 9 to 12 m down.
    tubes = 1e-4 * 10 * 3 / (20 + 2 * (12 + 3))
    # Joining it along surfaces raises the flow: here only the ground under the dam resists.
    joined = 10 / (20 / (12e-4 + 32e-6))
    assert tubes < low < high < joined
    assert high - low < 0.005 * low


def test_heterogeneous():
    k = np.loadtxt(ROOT / "examples/heterogeneous.txt")
    low, high = bracket("heterogeneous", "effective permeability")
    # Cardwell and Parsons's bounds.
    assert np.mean(1 / np.mean(1 / k, axis=1)) < low < high < 1 / np.mean(1 / k.mean(axis=0))
    assert high - low < 0.005 * low


def test_capacitor():
    results = lm.certify(lm.load_problem(ROOT / "examples/capacitor.toml"), 1e-8)
    assert holds(results, "capacitance", 8.8541878188 * 10.2340925693681).half_width < 1e-6


def test_microstructure():
    solid = (imread(ROOT / "examples/microstructure.png") > 0.5).mean()
    low, high = bracket("microstructure", "effective permeability")
    # Hashin and Shtrikman's upper bound in 2D, which round pores come close to.
    assert 0.85 * solid / (2 - solid) < low < high < solid / (2 - solid)


def test_well():
    low, high = bracket("well-3d", "flow rate")
    # No more than if the shaft were a trench across the whole block.
    assert high < 3 * 60 * (12e-3 + 8e-7) / 27
    assert high - low < 0.1 * low


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.py")), ids=lambda path: path.stem)
def test_notebooks(path):
    assert "lagmix_fenicsx._" not in path.read_text()
    notebook = NotebookClient(jupytext.read(path), kernel_name="python3", timeout=400).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
