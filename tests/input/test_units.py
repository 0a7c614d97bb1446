"""Each quantity is given, and each answer printed, in its own unit."""

import math
from pathlib import Path

import numpy as np
import pytest
import pyvista
from support import caught, checked, drop, holds, python

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.units import labels

FOOT, INCH, HOUR, BTU, FAHRENHEIT = 0.3048, 0.0254, 3600, 1055.05585262, 5 / 9
# Labels with their sizes in SI units, by the definitions of those units.
CHOICES = {
    "length": {"mm": 1e-3, "in": INCH, "cm": 1e-2, "km": 1e3},
    "conductivity": {"W/mK": 1, "BTU/(hr·ft·°F)": BTU / HOUR / FOOT / FAHRENHEIT, "mW/cm-K": 0.1},
    "source": {"kW/m3": 1e3, "W/cm³": 1e6, "W m^-3": 1},
    "body_force": {"K/km": 1e-3, "°F/ft": FAHRENHEIT / FOOT},
    "flux": {"W/cm²": 1e4, "Btu/h-ft2": BTU / HOUR / FOOT**2},
    "transfer": {"W/m2K": 1, "kW/(m²·°C)": 1e3},
    "resistance": {"m²K/W": 1, "K·mm²/W": 1e-6, "h ft² °F/Btu": HOUR * FOOT**2 * FAHRENHEIT / BTU},
}
SCALES = {"°C": (1, 273.15), "K": (1, 0), "°F": (FAHRENHEIT, 459.67 * FAHRENHEIT)}


def random_case(seed, dim, axisymmetric, in_si):
    """The keys of one physical problem, and for each output its unit's size and zero in SI."""
    data, pick = np.random.default_rng(seed), np.random.default_rng(seed + 100)

    def one_of(table):
        label = list(table)[pick.integers(len(table))]
        return label, table[label]

    depth = dim + axisymmetric - 2
    flows = {"kW/m": 1e3, "W/in": 1 / INCH} if depth == 0 else {"mW": 1e-3, "Btu/h": BTU / HOUR}
    chosen = {name: one_of(table) for name, table in (CHOICES | {"flow": flows}).items()}
    size = {name: 1 if in_si else chosen[name][1] for name in chosen}
    scale, (degree, zero) = ("K", SCALES["K"]) if in_si else one_of(SCALES)

    def value(quantity, typical):
        return float(typical * data.uniform(0.5, 2) / size[quantity])

    def temperature():
        return float((data.uniform(280, 320) - zero) / degree)

    metre = 1 / size["length"]
    sides = [0.2 * metre, 0.1 * metre, 0.1 * metre][:dim]
    origin = [0.1 * metre, 0, 0][:dim]
    inside = [0.22 * metre, 0.04 * metre, 0.06 * metre][:dim]
    boundary = {
        "left": {"temperature": temperature()},
        "right": {"temperature": "floating", "flow": value("flow", 5)},
        "top": {"resistance": value("resistance", 0.1), "ambient": temperature()},
        "bottom": {"transfer": value("transfer", 20), "ambient": temperature()},
    }
    boundary["front" if dim == 3 else str(data.choice(["top", "bottom"]))] = {
        "flux": f"{value('flux', 100)!r} * x / {0.1 * metre!r}"
    }
    lengths = ["", "m", "m²", "m³"]
    answers = {
        "Q": ({"flow": "left"}, {label: (own, 0) for label, own in flows.items()}),
        "T": ({"point": inside}, SCALES),
        "mean": ({"mean": "top"}, SCALES),
        "peak": ({"max": "all"}, SCALES),
        "slope": ({"gradient": inside, "along": [1] * dim}, {"K/cm": (100, 0)}),
        "rise": ({"formula": "T - mean_again"}, {"°F": (FAHRENHEIT, 0), "mK": (1e-3, 0)}),
    }
    outputs, in_units = {}, {}
    for name, (line, table) in answers.items():
        label, own = one_of(table)
        outputs[name] = line if in_si else line | {"unit": label}
        in_units[name] = (1, 0) if in_si else own
    outputs["mean_again"] = outputs["T"] | {"point": [0.15 * metre, *inside[1:]]}
    # The integral of a temperature is taken on the case's own scale.
    volume = {"integral": "all"} | ({} if in_si else {"unit": f"°F {lengths[depth + 2]}"})
    ring = math.pi * (0.3**2 - 0.1**2) if axisymmetric else 0.2
    outputs["sum"] = volume
    in_units["sum"] = (1, 0) if in_si else (FAHRENHEIT, zero * ring * 0.1 ** (dim - 1))
    other = next(name for name in ("top", "bottom") if "ambient" in boundary[name])
    per_kelvin = {} if in_si else {"unit": "mW/(m K)" if depth == 0 else "mW/K"}
    outputs["L"] = {"conductance": ["left", other]} | per_kelvin
    in_units[f"L[{other},left]"] = (1 if in_si else 1e-3, 0)

    keys = {
        "mesh": {"size": sides, "cells": [3, 2, 2][:dim], "origin": origin},
        "axisymmetric": axisymmetric,
        "conductivity": [value("conductivity", 1.5) for _ in range(dim)],
        "source": f"{value('source', 1e3)!r} * (1 + y / {0.1 * metre!r})",
        "body_force": [value("body_force", 10) for _ in range(dim)],
        "boundary": boundary,
        "outputs": outputs,
    }
    if not in_si:
        keys["units"] = {name: label for name, (label, _) in chosen.items()}
        keys["units"]["temperature"] = scale
    return keys, in_units


@pytest.mark.parametrize(
    ("seed", "dim", "axisymmetric"),
    [(0, 2, False), (1, 2, False), (2, 2, True), (3, 2, True), (4, 3, False)],
)
def test_a_random_problem_has_one_answer_in_two_systems(seed, dim, axisymmetric):
    found = []
    for in_si in (True, False):
        keys, in_units = random_case(seed, dim, axisymmetric, in_si)
        problem, said = caught(**keys)
        warned = [notice for notice in problem.notices if notice.startswith("Warning")]
        on_other_scale = not in_si and keys["units"]["temperature"] != "°F"
        assert len(warned) == on_other_scale == ("'sum', the temperature counts from" in said)
        row = lm.compare(problem, order=2) if in_si else checked(lm.sweep, problem, 2, 0).best
        found.append(
            {
                name: size * np.array([output.lagrange, output.mixed, output.value]) + zero
                for name, (size, zero) in in_units.items()
                for output in [row.outputs[name]]
            }
        )
    for name, in_si in found[0].items():
        # The place of an extreme is found only roughly on so coarse a mesh.
        assert found[1][name] == pytest.approx(in_si, rel=1e-3 if name == "peak" else 1e-6), name


def slab(units, outputs, **keys):
    """A slab of 200 x 100 x 100 in the case's lengths, with 50 as its conductivity."""
    return caught(
        mesh={"size": [200, 100, 100], "cells": [1, 1, 1]},
        conductivity=50,
        units=units,
        outputs=outputs,
        **{"boundary": drop(10, 0)} | keys,
    )


MIXED = {"length": "mm", "temperature": "°C", "conductivity": "W/(m K)"}
WATTS = 50 * 0.01 * 10 / 0.2


@pytest.mark.parametrize(
    ("line", "value", "warning"),
    [
        ({"unit": "W"}, WATTS, ""),
        ({}, WATTS, ""),
        ({"unit": "kW", "scale": -1}, -WATTS / 1000, ""),
        ({"unit": "W", "scale": 1e-3}, WATTS, ""),
        ({"unit": "W", "scale": 2}, 2 * WATTS, "to come on top"),
        ({"unit": "W", "scale": 2e-3}, 2 * WATTS, "to hold that factor already"),
        ({"unit": "W/K", "scale": 0.1}, WATTS / 10, "to come on top"),
        ({"unit": "kg"}, WATTS, "only a label. The numbers are in 'W'"),
        ({"unit": "what"}, WATTS, "only a label"),
    ],
)
def test_a_scale_that_converts_by_hand_is_respected(line, value, warning):
    problem, said = slab(MIXED, {"Q": {"flow": "right"} | line})
    output = lm.compare(problem).outputs["Q"]
    assert output.value == pytest.approx(value, rel=1e-9)
    assert output.unit == line.get("unit", "W")
    assert warning in said if warning else not said


def test_named_answers_tables_and_saved_fields_have_their_own_units():
    problem, _ = slab(MIXED | {"flow": "kW", "flux": "W/cm²"}, {})
    results = lm.sweep(problem, 1, 0, out="out", figures=False, fields="finest")
    holds(results, "flow_rate", WATTS / 1000)
    holds(results, "effective_permeability", 50)
    assert results.best.boundary_flows["right"]["mixed"] == pytest.approx(WATTS / 1000)
    saved = pyvista.read(next(Path("out").glob("fields/*.pvtu")))
    assert saved["velocity_mixed"][:, 0] == pytest.approx(WATTS / 100)


def test_a_datum_with_no_unit_is_taken_as_people_write_it_and_named():
    boundary = drop(10, 0) | {"right": {"resistance": 0.004, "ambient": 0}}
    problem, said = slab(MIXED, {"Q": {"flow": "right"}}, boundary=boundary)
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(WATTS / 2)
    assert "No unit is given for the resistance, so it is taken in 'm² K/W'" in said


def test_a_missing_unit_of_temperature_is_not_inferred_to_be_a_thousand_kelvin():
    units = {"length": "mm", "conductivity": "W/(m K)"}
    problem, said = slab(units, {"Q": {"flow": "right", "unit": "W"}})
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(WATTS)
    assert "so it is taken in 'K'" in said


@pytest.mark.parametrize("units", [MIXED | {"length": "bricks"}, MIXED | {"length": "kg"}])
def test_a_length_that_is_no_unit_leaves_all_numbers_alone(units):
    problem, said = slab(units, {"Q": {"flow": "right", "unit": "W"}})
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(1000 * WATTS)
    assert "no units are converted" in said


@pytest.mark.parametrize("label", ["W/mk", "W/mC", "W/M-K", "W/m°C"])
def test_a_conductivity_as_people_type_it(label):
    problem, _ = slab(MIXED | {"conductivity": label}, {"Q": {"flow": "right", "unit": "W"}})
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(WATTS)


def test_a_head_with_no_unit_is_a_length():
    units = {"length": "m", "conductivity": "m/s", "flow": "L/s"}
    problem, said = slab(units, {"Q": {"flow": "right"}})
    assert lm.compare(problem).outputs["Q"].value == pytest.approx(1e6 * WATTS)
    assert "No unit is given for the head, so it is taken in 'm'" in said


def test_formulas_and_expressions_are_converted_only_where_their_unit_is_known():
    outputs = {
        "Q": {"flow": "right", "unit": "W"},
        "milli": {"flow": "right", "unit": "mW"},
        "T": {"mean": "left"},
        "R": {"formula": "T / milli", "unit": "K/W"},
        "by_hand": {"formula": "Q / 1000", "unit": "kW"},
        "doubtful": {"formula": "2 * Q", "unit": "kW"},
        "ratio": {"formula": "hypot(Q, Q)", "unit": "kW"},
        "mixed": {"formula": "Q + milli"},
        "stored": {"integral": "all", "of": "4 * temperature", "unit": "J"},
    }
    problem, said = slab(MIXED, outputs)
    found = lm.compare(problem).outputs
    assert found["R"].value == pytest.approx(10 / WATTS)
    assert found["by_hand"].value == pytest.approx(WATTS / 1000)
    for name in outputs:
        assert (f"{name!r}" in said) == (name in ("doubtful", "ratio", "mixed", "stored")), name


def test_other_units_make_another_problem():
    lm.sweep(slab(MIXED | {"flow": "W"}, {})[0], 1, 0, out="out", figures=False)
    with pytest.raises(lm.InputError, match="the units changed"):
        lm.sweep(slab(MIXED | {"flow": "kW"}, {})[0], 1, 0, out="out", figures=False)
    consistent, _ = slab(MIXED | {"length": "m"}, {"Q": {"flow": "right", "unit": "W"}})
    unlabelled, _ = slab({}, {"Q": {"flow": "right", "unit": "W"}})
    assert consistent._case.digest == unlabelled._case.digest


def test_our_list_of_symbols_agrees_with_pint():
    for name, ours in labels.COMMON.items():
        theirs = labels.from_pint(name)
        assert ours.dimension == theirs.dimension, name
        assert (ours.size, ours.zero) == pytest.approx((theirs.size, theirs.zero), rel=1e-14), name


@pytest.mark.parametrize(
    ("label", "si", "factor"),
    [
        ("W/m K", "W/(m*K)", 1),
        ("Wm⁻¹K⁻¹", "W/m/K", 1),
        ("m³/s per m", "m**2/s", 1),
        ("l/min", "m^3/s", 1e-3 / 60),
        ("gpm", "m3/s", 231 * INCH**3 / 60),
        ("mil", "m", INCH / 1000),
        ("µm", "m", 1e-6),
        ("mD", "m²", 9.869232667e-16),
        ("mK", "K", 1e-3),
        ("K/(W/cm²)", "m² K/W", 1e-4),
        ("ms-1", "m/s", 1),
        ("bbl/d", "m³/d", 42 * 231 * INCH**3),
        ("MBH", "W", 1000 * BTU / HOUR),
        ("Meters AOD", "m", 1),
        ("deg F", "K", FAHRENHEIT),
    ],
)
def test_labels_as_people_write_them(label, si, factor):
    unit, wanted = labels.read(label), labels.read(si)
    assert unit.fits(wanted)
    assert unit.factor_to(wanted) == pytest.approx(factor, rel=1e-9)


@pytest.mark.parametrize("label", ["1e-3 m/s", "10 m", "m a.s.l.!", "__import__('os')", "m^999"])
def test_other_texts_are_no_units(label):
    assert labels.read(label) is None


def test_common_units_do_not_load_pint():
    script = (
        "import sys, lagmix_fenicsx as lm, support\n"
        "for name in ('capacitor', 'heterogeneous', 'junction'):\n"
        "    lm.load_problem(support.ROOT / f'examples/{name}.toml')\n"
        "print('pint' in sys.modules)"
    )
    assert python("-c", script).stdout == "False\n"


@pytest.mark.parametrize(
    ("header", "warning"),
    [("x (ft),y (ft),k", "lengths in ft. They are not converted to m"), ("lon,lat,k", "Degrees")],
)
def test_a_unit_that_a_grid_states_is_mentioned(header, warning):
    rows = [f"{x},{y},{1 + x + 7 * y}" for x in range(4) for y in range(3)]
    Path("k.csv").write_text("\n".join([header, *rows]))
    assert warning in caught(mesh=None, conductivity="k.csv", units={"length": "m"})[1]


def warm_square(outputs, **parameters):
    """A unit square between 50 and 20 °C, and the warnings that it gives."""
    held = {"left": {"temperature": 50}, "right": {"temperature": 20}, "default": {"flux": 0}}
    units = {"length": "m", "temperature": "°C", "conductivity": "W/(m K)"}
    keys = {"boundary": held, "outputs": outputs, "parameters": parameters, "units": units}
    return caught({"cells": [2, 2]}, conductivity=1, **keys)


@pytest.mark.parametrize(
    ("name", "outputs"),
    [
        ("Q", {"Q": {"flow": "right"}, "R": {"formula": "30 / Q"}}),
        ("flow_rate", {"R": {"formula": "30 / flow_rate"}}),
        ("temperature", {"T": {"mean": "all", "of": "2 * temperature"}}),
        ("Temperature", {"T": {"mean": "all", "of": "2 * Temperature"}}),
    ],
)
def test_a_parameter_that_hides_an_output_or_the_solution_is_mentioned(name, outputs):
    assert f"'{name}' is taken as the parameter" in warm_square(outputs, **{name: 3})[1]


def test_a_parameter_does_not_hide_the_solution_from_a_conversion():
    problem, said = warm_square({"T": {"mean": "all", "unit": "K"}}, temperature=3)
    assert "taken as the parameter" not in said
    holds(lm.certify(problem), "T", 35 + 273.15)


@pytest.mark.parametrize(
    ("line", "is_warned"),
    [
        ({"integral": "all", "unit": "K m²"}, True),
        ({"integral": "all", "unit": "°C m²"}, False),
        ({"mean": "all", "of": "temperature", "unit": "K"}, True),
        ({"mean": "all", "of": "temperature - 20", "unit": "K"}, False),
        ({"formula": "I / 2", "unit": "K"}, True),
        ({"formula": "I * 5e-1", "unit": "K"}, True),
        ({"formula": "1.8 * T + 32", "unit": "°F"}, False),
        ({"formula": "T + 32", "unit": "K"}, True),
        ({"formula": "1.8 * T + 32", "unit": "fahrenheit"}, False),
        ({"formula": "T + 1", "unit": "K"}, True),
        ({"formula": "T + 273.15", "unit": "K"}, False),
    ],
)
def test_degrees_celsius_that_are_labelled_as_kelvin_are_mentioned(line, is_warned):
    said = warm_square({"T": {"mean": "all"}, "I": {"integral": "all"}, "it": line})[1]
    assert ("counts from 0 °C" in said) == is_warned


def test_the_name_of_one_line_may_end_in_that_of_another():
    line = {"line": [[0, 0.5], [1, 0.5]], "points": 3}
    outputs = {"T": line, "KT": line | {"of": "2 * temperature"}, "S": {"formula": "T[1] + KT[1]"}}
    holds(lm.certify(warm_square(outputs)[0]), "S", 105)


def test_a_temperature_less_a_difference_is_not_converted_as_a_difference():
    outputs = {
        "T": {"point": [0, 0.5]},
        "M": {"mean": "all"},
        "drop": {"formula": "T - M"},
        "excess": {"mean": "all", "of": "temperature - 20"},
        "above": {"formula": "M - 20", "unit": "°C"},
        "as_difference": {"formula": "drop + drop", "unit": "°F"},
    }
    for name in ("drop", "excess", "above"):
        outputs[f"less_{name}"] = {"formula": f"T - {name}", "unit": "°F"}
    problem, said = warm_square(outputs)
    for name in ("drop", "excess", "above"):
        assert f"'less_{name}' is not converted" in said
    assert "as_difference" not in said
    holds(lm.certify(problem), "as_difference", 2 * 15 * 1.8)


@pytest.mark.parametrize(("formula", "is_warned"), [("Q*n", True), ("Q/n", False)])
def test_a_number_converts_a_formula_only_in_the_right_direction(formula, is_warned):
    outputs = {"Q": {"flow": "right"}, "all": {"formula": formula, "unit": "kW/m"}}
    assert ("'all' is not converted" in warm_square(outputs, n=1000)[1]) == is_warned


def under_heading(heading, unit, **more):
    """The warnings for a grid of conductivities below some lines of text."""
    columns = 1 + ("Kv" in heading)
    rows = [f"{x},{y}" + f",{1 + x + 7 * y}" * columns for x in range(4) for y in range(3)]
    Path("k.csv").write_text("\n".join([heading, *rows]))
    units = {"length": "m", "conductivity": unit} if unit else {}
    return caught(conductivity={"file": "k.csv", **more}, units=units, source=1)[1]


@pytest.mark.parametrize(
    ("heading", "unit", "warning"),
    [
        ("x (m),y (m),k (cm/s)", "m/s", "the factor 0.01."),
        ("x,y,k\nm,m,cm/s", "m/s", "the factor 0.01."),
        ("x,y,k_m_per_day", "m/s", f"the factor {1 / 86400:.10g}."),
        ("# Conductivity in ft/s\nx,y,k", "m/s", "the factor 0.3048."),
        ("x,y,λ/(mW/(m K))", "W/mK", "the factor 0.001."),
        ("x,y,k [1e-5 m/s]", "m/s", "If the heading means another unit"),
        ("x,y,perm_mD", "m/s", "If the heading means another unit"),
        ("x,y,Kh (m/s),Kv (cm/s)", None, "both 'm/s' and 'cm/s'"),
        ("x,y,log10(k)", None, "its logarithm"),
        ("x,y,logKsat", None, "its logarithm"),
        ("x,y,K 1e-6 m/s", "m/s", "If the heading means another unit"),
        ("x,y,k [10^(-5) m/s]", "m/s", "If the heading means another unit"),
        ("x,y,k \u00d7 10³", "m/s", "If the heading means another unit"),
        ("x,y,k x 1000", "m/s", "If the heading means another unit"),
        ("x,y,Conductivity*1000", "m/s", "If the heading means another unit"),
        ("x,y,1000*k", "m/s", "If the heading means another unit"),
        ("x,y,k E-03", "m/s", "If the heading means another unit"),
        ("x,y,K_log", None, "its logarithm"),
        ("x,y,Ksat cm s-1", "m/s", "the factor 0.01."),
        ("K in cm/s for layer 2\nx,y,k", "m/s", "the factor 0.01."),
        ("x,y,Resistivity", None, "its inverse"),
    ],
)
def test_a_heading_that_changes_the_meaning_of_a_grid_is_warned_of(heading, unit, warning):
    assert warning in under_heading(heading, unit)


@pytest.mark.parametrize(
    ("heading", "unit", "scale"),
    [
        ("x (m),y (m),k (m/day)", "m/d", 1),
        ("x,y,k (cm/s)", "m/s", 0.01),
        ("x,y,k (cm/s)", None, 1),
        ("Geological model of layer 2\nx,y,k_h", "m/s", 1),
        ("# 12/03/2024, see data/README.md\n# one value per cell, mean 1e-5\nx,y,k", "m/s", 1),
        ("# survey 2010-2015 data\nx,y,K at 10-15 m (m/s)", "m/s", 1),
        ("# K in m/s\n# recharge in mm/yr\nx,y,k", "m/s", 1),
    ],
)
def test_a_heading_that_agrees_with_the_case_is_not_warned_of(heading, unit, scale):
    assert "under '" not in under_heading(heading, unit, scale=scale)


def test_a_unit_above_a_source_that_has_none_in_the_case_is_warned_of():
    Path("q.csv").write_text("q (kW/m3)\n1,2\n3,4\n")
    units = {"length": "m", "temperature": "°C", "conductivity": "W/(m K)"}
    said = caught({"cells": [2, 2]}, conductivity=1, source="q.csv", units=units)[1]
    assert "give the heading's unit under [units]" in said


@pytest.mark.parametrize("formula", ["20 - 0.13*Q", "T0 + drop", "T0", "(I + J) / (A + B)"])
def test_a_temperature_that_is_built_from_other_things_is_not_taken_for_a_difference(formula):
    outputs = {
        "I": {"integral": "left"},
        "A": {"integral": "left", "of": "1", "unit": "m"},
        "B": {"integral": "right", "of": "1", "unit": "m"},
        "J": {"integral": "right"},
        "Q": {"flow": "right"},
        "T": {"point": [0, 0.5]},
        "M": {"mean": "all"},
        "drop": {"formula": "T - M"},
        "built": {"formula": formula, "unit": "°C"},
        "shown": {"formula": "built", "unit": "°F"},
    }
    assert "'shown' is not converted" in warm_square(outputs, T0=20)[1]


def test_other_formats_name_the_unit_of_their_values_too():
    Path("k.gslib").write_text("2x2\n1\nK (mD)\n1\n2\n3\n4\n")
    Path("k.inc").write_text("DIMENS\n2 2 1 /\nPERMX\n4*1 /\n")
    np.savez("k.npz", **{"k [mD]": np.ones((2, 2))})
    grid = pyvista.ImageData(dimensions=(3, 3, 1)).cast_to_unstructured_grid()
    grid["K [mD]"] = np.ones(4)
    grid.save("m.vtu")
    for datum in ("k.gslib", "k.inc", "k.npz", {"field": "K [mD]"}):
        said = caught("m.vtu", permeability=datum, source=1, units={"permeability": "D"})[1]
        assert "the factor 0.001." in said


def test_a_key_of_a_table_of_materials_that_names_a_region_is_mentioned():
    Path("m.csv").write_text("material,k\nsteel,50\nscale,1\n")
    shapes = [
        {"region": "steel", "rectangle": [[0, 0], [1, 1]]},
        {"region": "scale", "rectangle": [[1, 0], [2, 1]]},
    ]
    said = caught(shapes=shapes, conductivity={"file": "m.csv", "scale": 2}, source=1)[1]
    assert "'scale' is taken as a key of the whole table" in said


@pytest.mark.parametrize(
    ("title", "is_warned"), [("k x 10^3 (W/mK)", True), ("log10 k", True), ("k (W/mK)", False)]
)
def test_a_factor_in_the_title_of_a_table_of_materials_is_mentioned(title, is_warned):
    Path("materials.csv").write_text(f"Material,{title}\nsteel,800\n")
    shapes = [{"region": "steel", "rectangle": [[0, 0], [1, 1]]}]
    units = {"length": "m", "conductivity": "W/mK"}
    said = caught(shapes=shapes, conductivity="materials.csv", units=units, source=1)[1]
    assert ("No power of ten or logarithm" in said) == is_warned


def test_a_logarithm_in_a_second_heading_of_materials_is_refused():
    Path("materials.csv").write_text("Material,k\n,log10\nsteel,1.7\n")
    shapes = [{"region": "steel", "rectangle": [[0, 0], [1, 1]]}]
    with pytest.raises(lm.InputError, match="further heading"):
        lm.make_problem(shapes=shapes, conductivity="materials.csv", source=1)
