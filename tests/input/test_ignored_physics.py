"""What would change the problem is warned of or refused, and never only listed."""

import re
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import tifffile
from support import grid_of

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats.read import read_mesh

ABAQUS = "*NODE\n1,0,0\n2,1,0\n3,0,1\n*ELEMENT,TYPE=DC2D3,ELSET=A\n1,1,2,3\n"
NASTRAN = (
    "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nGRID,4,,1.,1.,0.\n"
    "CTRIA3,1,1,1,2,3\nCTRIA3,2,2,2,4,3\n{}ENDDATA\n"
)
ECLIPSE = "RUNSPEC\nDIMENS\n2 1 2 /\nGRID\nPERMX\n4*5 /\n"


def warnings_of(found):
    return " ".join(notice.text for notice in found.notices if notice.is_warning)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("*Nodal Thickness\n1, .1\n2, .3", "thickness varies"),
        ("*Shell Section, elset=A, shell thickness=table", "thickness varies"),
        ("*Cyclic Symmetry Model, n=12\n0,0,0,0,0,1", "SYMMETRY MODEL is ignored"),
        ("*Kinematic Coupling, ref node=1\n2", "KINEMATIC COUPLING is ignored"),
        ("*Mass Flow Rate\n1, 1., 0.", "moving fluid"),
        ("*Boundary\n1, 11, 11, 100.", "conductivities and loads"),
        ("*Cfilm\n1, 1., 20., 5.", "conductivities and loads"),
        ("*Element, type=DC1D2, elset=wire\n2, 1, 2", "DC1D2 conduct along"),
        ("*Boundary\n1, 1, 3\n2, ENCASTRE\n*Elastic\n2e5, .3", "^$"),
    ],
)
def test_abaqus(cards, expected):
    Path("m.inp").write_text(f"{ABAQUS}{cards}\n")
    assert re.search(expected, warnings_of(read_mesh(Path("m.inp"))))


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("PSHELL,1,1,.1\nPSHELL,2,1,5.-3", "thicknesses 0.005, 0.1,"),
        (f"PSHELL  {1:8}{1:8}{0.25:8}\nPSHELL* {2:16}{1:16}{2.0:16}", "thicknesses 0.25, 2,"),
        ("MPC,1,1,1,1.,4,1,-1.", "MPC is ignored"),
        ("MAT4,1,204.", "conductivities and loads"),
        ("PSHELL,1,1,.1\nPSHELL,2,1,.1\nMAT1,1,2.+5", "^$"),
    ],
)
def test_nastran(cards, expected):
    Path("m.bdf").write_text(NASTRAN.format(f"{cards}\n"))
    assert re.search(expected, warnings_of(read_mesh(Path("m.bdf"))))


@pytest.mark.parametrize(("title", "name"), [("TRI3", "thickness"), ("TRISHELL3", "")])
def test_the_thickness_of_exodus_elements(title, name):
    sizes = {"num_dim": 2, "num_nodes": 4, "num_elem": 2, "num_el_blk": 1, "len_name": 33}
    sizes |= {"num_el_in_blk1": 2, "num_nod_per_el1": 3, "num_att_in_blk1": 1}
    with netCDF4.Dataset("m.e", "w", format="NETCDF3_64BIT_OFFSET") as file:
        for dimension, size in sizes.items():
            file.createDimension(dimension, size)
        points = file.createVariable("coord", "f8", ("num_dim", "num_nodes"))
        points[:] = [[0, 1, 0, 1], [0, 0, 1, 1]]
        file.createVariable("eb_prop1", "i4", ("num_el_blk",))[:] = 1
        block = file.createVariable("connect1", "i4", ("num_el_in_blk1", "num_nod_per_el1"))
        block[:], block.elem_type = [[1, 2, 3], [2, 4, 3]], title
        attributes = file.createVariable("attrib1", "f8", ("num_el_in_blk1", "num_att_in_blk1"))
        attributes[:] = [[0.1], [0.5]]
        names = file.createVariable("attrib_name1", "S1", ("num_att_in_blk1", "len_name"))
        names[:] = np.array([list(name.ljust(33, "\0"))], dtype="S1")
    assert "thicknesses 0.1, 0.5," in warnings_of(read_mesh(Path("m.e")))


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ("SCHEDULE\nMULTX\n4*0 /", "MULTX would change the flow"),
        ("PROPS\nROCKTAB\n100 1 .5\n200 1 .6 /", "ROCKTAB would change the flow"),
        ("SCHEDULE\nWELSPECS\n'P' 'G' 1 1 1* OIL /\n/", "wells"),
        ("PROPS\nDENSITY\n800 1000 1 /", "^$"),
    ],
)
def test_the_later_sections_of_a_deck(later, expected):
    Path("k.DATA").write_text(f"{ECLIPSE}{later}\n")
    assert re.search(expected, warnings_of(grid_of("k.DATA")))


def test_a_numerical_aquifer_is_refused():
    Path("k.DATA").write_text(f"{ECLIPSE}AQUNUM\n1 1 1 1 1e4 1e3 .3 400 /\n/\n")
    with pytest.raises(lm.InputError, match="AQUNUM may change the flow"):
        grid_of("k.DATA")


@pytest.mark.parametrize(("scale", "expected"), [(0.01, "scale 0.01"), (1, "^$")])
def test_the_scale_of_a_geotiff(scale, expected):
    item = f'<Item name="SCALE" sample="0" role="scale">{scale}</Item>'
    tag = (42112, "s", 0, f"<GDALMetadata>{item}</GDALMetadata>")
    tifffile.imwrite("k.tif", np.ones((2, 3), dtype=np.float32), extratags=[tag])
    assert re.search(expected, warnings_of(grid_of("k.tif")))


def test_the_other_arrays_of_an_archive():
    ones = np.ones((2, 2))
    np.savez("k.npz", kx=ones, ky=ones, kxy=0.5 * ones)
    with pytest.raises(lm.InputError, match="kxy lies off the diagonal"):
        grid_of("k.npz")
    np.savez("k.npz", kx=ones, ky=ones, kxy=0 * ones, dx=[1, 5])
    assert "dx may give the cells' sizes" in warnings_of(grid_of("k.npz"))
