"""Eclipse decks against OPM's own reader."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import grid_of

import lagmix_fenicsx as lm

MILLIDARCY = 9.869233e-16
HEAD = (
    "RUNSPEC\nDIMENS\n3 2 3 /\nOIL\nWATER\nTABDIMS\n/\nGRID =====\n"
    "DXV\n1 2 4 /\nDYV\n3 5 /\nDZV\n2 1 6 /\nDEPTHZ\n12*100 /\nPORO\n18*0.2 /\nNTG\n18*1 /\n"
    f"PERMX\n{' '.join(map(str, range(1, 19)))} /\nCOPY\n PERMX PERMY /\n PERMX PERMZ /\n/\n"
)
BOXES = st.sampled_from(["", "6*", "2 3 4*", "4* 2 2", "1 1 2 2 1 2", "1* 2 1 1", "3 3 1 2 2 1*"])
EDITS = st.sampled_from(
    [
        "EQUALS\n PERMX 7 {} /\n PERMZ 9 {} /\n/\n",
        "MULTIPLY\n PERMY 0.5 {} /\n NTG 0.25 {} /\n/\n",
        "ADD\n PERMZ 2 {} /\n PERMX 3 {} /\n/\n",
        "COPY\n PERMZ PERMX {} /\n PERMY PERMZ {} /\n/\n",
        "BOX\n2 3 1 2 1 2 /\nEQUALS\n PERMY 4 {} /\n PERMX 5 {} /\n/\n",
        "ENDBOX\nEQUALS\n PORO 0 1 1 1 1 1 1 /\n NTG 0 2 2 2 2 3 3 /\n/\n",
    ]
)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(EDITS, BOXES, BOXES), max_size=4), st.sampled_from(["", "MINPV\n0.51 /\n"])
)
def test_random_edits_agree_with_opm(edits, least_volume):
    parser = pytest.importorskip("opm.io.parser")
    from opm.io.ecl_state import EclipseState

    text = HEAD + "".join(edit.format(*boxes) for edit, *boxes in edits) + "ENDBOX\n"
    state = EclipseState(parser.Parser().parse_string(text))
    arrays, volumes = state.field_props(), np.array(state.grid().getCellVolume())
    # The simulator applies MINPV, and not this reader of OPM's.
    is_kept = np.array(arrays.get_double_array("PORV")) >= (0.51 if least_volume else 0)

    Path("g.DATA").write_text(text + least_volume)
    loaded = grid_of("g.DATA")
    components = np.broadcast_to(loaded.grid.components, (3, 3, 2, 3))
    for name, ours in zip(("PERMX", "PERMY", "PERMZ"), components, strict=True):
        theirs = np.array(arrays.get_double_array(name)) / MILLIDARCY
        if name != "PERMZ":
            theirs *= arrays.get_double_array("NTG")
        assert ours[~np.isnan(ours)] == pytest.approx(theirs[is_kept], rel=1e-6)
    assert np.einsum("i,j,k->kji", *loaded.widths).ravel() == pytest.approx(volumes)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("OIL", "RADIAL", "RADIAL makes the grid cylindrical"),
        ("OIL", "DUALPORO", "DUALPORO gives each cell a fracture"),
        ("OIL", "NUMRES\n2 /", "several reservoirs"),
        ("PORO", "NEWTHING\n1 /\nPORO", "NEWTHING may change the flow"),
        ("12*100", "11*100 101", "DEPTHZ describes layers that are not level"),
        ("NTG\n18*1", "PINCH\n/\nNTG\n6*1 0 11*1", "PINCH may join cells"),
    ],
)
def test_what_would_change_the_flow_is_refused(old, new, cause):
    Path("g.DATA").write_text(HEAD.replace(old, new))
    with pytest.raises(lm.InputError, match=f"^g.DATA: .*{cause}"):
        grid_of("g.DATA")


def test_a_fault_that_is_sealed_in_grid_stays_sealed_in_edit():
    Path("g.DATA").write_text(HEAD + "MULTX\n0 17*1 /\nEDIT\nMULTX\n1 0 16*1 /\n")
    assert np.flatnonzero(grid_of("g.DATA").grid.sealed[0]).tolist() == [0, 1]


@pytest.mark.parametrize(
    "more",
    [
        "RHO\n18*2650 /\nYMODULE\n18*5 /\nDIFFMX\n18*2 /\nDUMPFLUX\nEQUALS\n RHO 2000 /\n/\n",
        "SKIP\nPERMX\n18*7 /\nENDSKIP\n",
        "SKIP100\nPERMX\n18*7 /\nENDSKIP\n",
        "PERMX\n18*7 /\nSKIP300\nCOPY\n PERMY PERMX /\n/\nENDSKIP\n",
        "ENDINC\nPERMX\n18*7 /\n",
    ],
)
def test_what_cannot_change_the_flow_is_passed_over(more):
    Path("more.inc").write_text(more)
    Path("g.DATA").write_text(HEAD + "INCLUDE\n'more.inc' /\n")
    (isotropic,) = grid_of("g.DATA").grid.components
    assert isotropic.ravel().tolist() == list(range(1, 19))


def test_a_permeability_of_zero_along_one_axis_is_named():
    Path("g.DATA").write_text(HEAD + "PERMZ\n4*0 14*1 /\n")
    with pytest.raises(lm.InputError, match=r"g.DATA: PERMZ is zero in 4 cells"):
        lm.make_problem(None, permeability="g.DATA")
