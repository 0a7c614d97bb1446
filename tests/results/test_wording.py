"""What a user reads: their own words, the digits of an answer, and how a run ended."""

import html
import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import lagmix

import lagmix_fenicsx as lm
from lagmix_fenicsx._input import keys
from lagmix_fenicsx._results.comparison import Output
from lagmix_fenicsx._results.digits import earned, interval, outward, plus_minus
from lagmix_fenicsx._system.notices import Wording

HEAT = {"left": {"temperature": 1}, "right": {"temperature": 0}}


@pytest.mark.parametrize(
    ("case", "variable", "coefficient"),
    [
        ({"permeability": 2}, "pressure", "permeability"),
        ({"conductivity": 2}, "pressure", "conductivity"),
        ({"variable": "Temperature", "permeability": 2}, "temperature", "conductivity"),
        ({"variable": "head", "boundary": HEAT}, "head", "conductivity"),
        ({"boundary": {"a": {"head": 1}}, "permeability": 2}, "head", "permeability"),
        ({"boundary": {"a": {"ambient_concentration": 1}}}, "concentration", "diffusivity"),
        ({"exact_potential": "x"}, "potential", "conductivity"),
        ({"permittivity": 2}, "potential", "permittivity"),
        ({"units": {"temperature": "mK"}}, "temperature", "conductivity"),
        ({"units": {"conductivity": "W/(m K)"}}, "temperature", "conductivity"),
        ({"units": {"pressure": "Pa", "permeability": "m/s"}}, "pressure", "permeability"),
        ({"outputs": {"a": {"point": [0, 0], "unit": "°C"}}}, "temperature", "conductivity"),
        ({"outputs": {"a": {"flow": "b", "unit": "m³/s"}}}, "pressure", "permeability"),
    ],
)
def test_the_words_follow_from_the_keys_and_units(case, variable, coefficient):
    wording = keys.standard(case)[1]
    assert wording("the pressure and permeability") == f"the {variable} and {coefficient}"


def test_only_our_own_words_are_replaced():
    wording = Wording({"pressure": "head", "permeability": "diffusivity"})
    wording = wording.keeping(["high pressure side"])
    assert wording("two pressures, the method's permeabilities, one's pressure.") == (
        "two heads, the method's diffusivities, one's head."
    )
    for text in (
        "exact_pressure",
        "runs/pressure/a.msh",
        "pressure.toml",
        "found 'no pressure'",
        'of = "2 * pressure"',
        "on high pressure side",
    ):
        assert wording(text) == text


def test_errors_and_notices_use_the_users_words_and_keep_their_names():
    name = "low pressure side"
    inlet = {"where": "near(x, 0)", "flux": 1}
    with pytest.raises(lm.InputError, match="no boundary has a concentration"):
        lm.make_problem("rectangle", variable="concentration", boundary={name: inlet})
    with pytest.raises(lm.InputError, match=f"boundary.{name}: .*give either a potential or"):
        lm.make_problem("rectangle", permittivity=2, boundary={name: inlet | {"potential": 0}})
    with pytest.raises(lm.InputError, match="make_problem: permeability: "):
        lm.make_problem("rectangle", boundary=HEAT, permeability="2 +")
    with pytest.raises(lm.InputError, match="make_problem: conductivity: "):
        lm.make_problem("rectangle", boundary=HEAT, conductivity="2 +")
    assert "No conductivity is given" in lm.make_problem("rectangle", boundary=HEAT).notices[-1]


@pytest.mark.parametrize(
    ("case", "phrase"),
    [
        ({"variable": "temprature"}, "did you mean 'temperature'"),
        ({"variable": 3}, "unknown variable"),
        ({"units": "SI"}, r"write \[units\]"),
        ({"units": {"lenght": "m"}}, "did you mean 'length'"),
        ({"units": {"length": 1}}, "units.length: found 1; give text"),
        ({"units": {"head": "m", "temperature": "K"}}, "a second time"),
        ({"author": ["A", "B"]}, "author: found"),
    ],
)
def test_bad_labels_are_refused(case, phrase):
    with pytest.raises(lm.InputError, match=phrase):
        lm.make_problem("rectangle", **case)


def test_labels_change_the_report_and_its_notes_but_not_the_problem():
    def run(figures, **labels):
        jump = {"left": {"pressure": 1}, "default": {"pressure": 0}}
        problem = lm.make_problem("rectangle", boundary=jump, **labels)
        return lm.sweep(problem, 1, 0, out="out", figures=figures, fields="none")

    with pytest.warns(UserWarning, match="no maps"):
        first = run(figures=True)
    assert "boundary pressure jumps" in first.best.bound_note
    run(figures=False)
    assert Path("out/report.html").exists()

    labels = {"author": "<A>", "project": "P & Q", "units": {"length": "km"}}
    second = run(figures=False, variable="temperature", **labels)
    assert second.inputs["digest"] == first.inputs["digest"]
    assert second.best.seconds_mixed == first.best.seconds_mixed
    assert "boundary temperature jumps" in second.best.bound_note
    assert not Path("out/report.html").exists()
    with pytest.warns(UserWarning, match="no maps"):
        page = re.sub(r'src="data:.*?"', "", lm.write_report("out").read_text())
    for text in ("<A>", "P & Q", "area (km²)", lm.__version__, second.run["started"][:10]):
        assert html.escape(text) in page
    assert "is not a proved bound" in page
    assert not re.search(r"pressure|permeab|velocity", page)


@given(
    middle=st.floats(-1e9, 1e9).filter(lambda value: abs(value) > 1e-9),
    tolerance=st.floats(1e-10, 0.5),
    used=st.floats(1e-6, 3),
)
def test_rounding_to_a_tolerance_keeps_the_guarantee(middle, tolerance, used):
    wanted = tolerance * abs(middle)
    low, high = middle - used * wanted, middle + used * wanted
    start, end = map(Decimal, outward(low, high, wanted))
    assert start <= low and high <= end
    if low < high:
        value, distance = map(Decimal, plus_minus(low, high, wanted).split(" ± "))
        assert value - distance <= low and high <= value + distance
        assert used > 0.95 or distance <= wanted * (1 + 1e-12)


def test_an_answer_has_the_digits_that_its_tolerance_asks_for():
    low, high = 3.14159265, 3.14159266
    assert interval(low, high, wanted=3e-3) == "[3.141, 3.142]"
    assert plus_minus(low, high, wanted=3e-3) == "3.142 ± 0.001"
    assert plus_minus(low, high, wanted=3e-5) == "3.14159 ± 1e-5"
    # One digit fewer would print an interval that misses the tolerance.
    assert plus_minus(1.6179, 1.6197, wanted=1.6e-3) == "1.6188 ± 0.0010"
    assert plus_minus(1 - 1e-9, 1 + 1e-9, wanted=1e-3 * (1 - 1e-15)) == "1.000 ± 0.001"
    assert earned(2.00312, uncertainty=0.003) == "2.00"


@pytest.fixture(scope="module")
def certified():
    outputs = {"a": {"flow": "right"}, "b": {"mean": "all"}}
    return lm.certify(lm.make_problem("rectangle", conductivity=1, boundary=HEAT, outputs=outputs))


def ended(results, outcome, b):
    row = replace(results.best, outputs=results.best.outputs | {"b": b})
    return replace(results, rows=(row,), outcome=outcome).summary.splitlines()[0]


def between(low, high):
    value = (low + high) / 2
    return Output(value=value, lower=low, upper=high, guaranteed=True, lagrange=low, mixed=high)


def test_the_tolerance_is_reached_only_if_every_output_meets_it(certified):
    assert certified.summary.startswith("The tolerance was reached (0.1 %).\na lies in [0.999, 1.0")
    estimate = Output(value=2, lagrange=2, mixed=2.0001, note="why")
    for output, phrase in ((estimate, "only an estimate"), (between(-1e-9, 1e-9), "at ± ")):
        text = ended(certified, "reached", output)
        assert "tolerance was reached" not in text
        assert f"The output b is {phrase}" in text


def test_a_run_that_falls_short_names_what_missed(certified):
    text = ended(certified, "time", between(98.5, 101.5))
    assert text == "Time ran out before b reached 0.1 %; it is at 1.5 %."


@pytest.mark.slow
def test_the_terminal_follows_the_outputs_and_gives_a_caveat_once():
    Path("c.toml").write_text(
        'mesh = "rectangle"\n[boundary]\nleft.head = 1\nright.head = 0\n'
        '[outputs]\nq = { flow = "right" }\n'
    )
    printed = lagmix("certify", "c.toml", "--no-figures").stdout
    assert re.search(r"step  0: .* unknowns, q at \S+ %", printed)
    assert "velocity" not in printed
    assert printed.count("Warning") == printed.count("No conductivity is given") == 1
    assert printed.splitlines()[-2].startswith("Warning: No conductivity is given")
    assert printed.splitlines()[-1].startswith("q lies in")
    again = lagmix("certify", "c.toml", "--no-figures", "--verbose").stdout
    assert "stored step 0, which is solved again" in again
    assert "either method's velocity" in " ".join(again.split())


def test_the_help_names_the_folder_that_is_used():
    assert "case>-certified" in "".join(lagmix("certify", "--help").stdout.split())
    assert "-certified" not in lagmix("sweep", "--help").stdout
