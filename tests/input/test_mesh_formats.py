"""Mesh formats keep their cells and their names, or say what they leave out."""

import gzip
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FAULTS, ROOT, flow, geo, lagmix, lattice, on_ranks

import lagmix_fenicsx as lm
from lagmix_fenicsx._input.formats.catalogue import format_of
from lagmix_fenicsx._input.formats.mesh_file import MeshFile
from lagmix_fenicsx._input.formats.read import read_mesh
from lagmix_fenicsx._mesh.build import build

FILES = ROOT.parent / "shared/files"
# By file: cells after any splitting, size, regions and boundaries.
OURS = {
    "abaqus/CPE4P.inp": (3, 3, "", ""),
    "abaqus/DC3D8.inp": (1, 1, "", ""),
    "abaqus/surface.inp": (3, 3, "", "inlet outlet"),
    "abaqus/two-parts.inp": (2, 4, "clay-1 sand-1", ""),
    "abaqus/moved.inp": (1, 1, "p-1", ""),
    "abaqus/two-instances.inp": (2, 2, "p-1 p-2", ""),
    "formats/both.xml": (2, 1, "1 2", "3 4"),
    "formats/strip.med": (28, 2, "clay sand", "inlet outlet"),
    "formats/no-groups.med": (28, 2, None, None),
    "formats/strip.su2": (28, 2, "", "inlet outlet"),
    "formats/rect.vol": (4, 2, "sand", "bottom inlet outlet top"),
    "formats/mat_id.vtu": (16, 2, "1 2", ""),
    "formats/pieces.vtu": (2, 2, "", ""),
    "formats/hex-voxel.vtu": (2, 2, "", ""),
    "formats/image.vtk": (12, 12, "", ""),
    "formats/xz.vtu": (16, 2, None, ""),
}
THEIRS = {
    "FourSquareT-large.exo": (96, 1, None, None),
    "blockcylinder-50.exo": (56, None, None, None),
    "cube_q3.msh": (24, 1, None, None),
    "gmsh-hex-20node.msh": (4, 0.785276, None, None),
    "hybrid_tetwedge.msh": (None, 1.8124, None, None),
    "mesh-3d-box-innersphere.msh": (577, 1, None, None),
    "hexmeshOverlappingGroups.med": (294, 1800, "halfhex mosthex", "Electrode0 Electrode1"),
    "quad4.med": (1, None, None, None),
    "2D_CPE3_CPE4R.inp": (186, None, None, None),
    "square_1e1_neumann_ts_0_t_0_000000.pvtu": (9, 1, None, None),
    "beam_w14.vtk": (42, 0.007, "1", ""),
}
ENDS = {"a": {"where": "near(x, 0)", "pressure": 1}, "b": {"where": "near(x, 2)", "pressure": 0}}
NAMED = {
    "permeability": {"sand": 1, "clay": 4},
    "boundary": {"inlet": {"pressure": 1}, "outlet": {"pressure": 0}},
}


def facts(folder, names):
    import warnings

    warnings.simplefilter("ignore", UserWarning)
    found = {}
    for name in names:
        problem = lm.make_problem(Path(folder, name), source=1)
        mesh, row = problem._case.darcy.mesh, lm.compare(problem)
        assert row.bound_guaranteed, name
        groups = (" ".join(sorted(g.members)) for g in (mesh.regions, mesh.boundaries))
        found[name] = row.cells, mesh.volumes.sum(), *groups
    return found


@pytest.mark.parametrize(
    ("folder", "files"), [(FAULTS, OURS), (FILES, THEIRS)], ids=["ours", "theirs"]
)
@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.slow
def test_every_file_is_read_whole(folder, files, ranks):
    if not folder.is_dir():
        pytest.skip("other people's files are absent")
    for name, found in on_ranks(
        ranks, "test_mesh_formats", "facts", str(folder), list(files)
    ).items():
        for value, wanted in zip(found, files[name], strict=True):
            if not isinstance(wanted, str | None):
                wanted = pytest.approx(wanted, rel=2e-3 if "hybrid" in name else 1e-6)
            assert wanted is None or value == wanted, name


def test_abaqus_sets_and_instances():
    for name, members in (("unnamed-block", [2]), ("set-twice", [0, 2])):
        mesh = read_mesh(FAULTS / f"abaqus/{name}.inp")
        assert np.flatnonzero(np.isin(mesh.region, mesh.regions.select("CLAY"))).tolist() == members
    moved = read_mesh(FAULTS / "abaqus/moved.inp")
    assert (moved.points + moved.origin).min(axis=0).tolist() == [10, 20]
    Path("part.inp").write_text((FAULTS / "abaqus/CPE4P.inp").read_text())
    Path("m.inp").write_text(
        "*PART, NAME=bar\n*include, input=part.inp\n*Elset, elset=first, generate\n1, 2\n"
        "*End Part\n*Assembly, name=A\n"
        "*Instance, name=I, part=Bar\n1., 0., 0.\n0.,0.,0., 0.,0.,1., 90.\n*End Instance\n"
        "*Nset, nset=low, instance=I\n1, 5\n*Elset, elset=_s, internal, instance=I\n3\n"
        "*Surface, type=ELEMENT, name=high\n_s, S2\n*End Assembly\n*Material, name=steel\n"
    )
    keys = {
        "permeability": {"first": 1, "default": 0.5},
        "boundary": {"low": {"pressure": 1}, "high": {"pressure": 0}},
    }
    problem = lm.make_problem("m.inp", outputs={"p": {"point": [-0.5, 3]}}, **keys)
    assert lm.compare(problem).outputs["p"].value == pytest.approx(0.5)
    assert "the keyword *MATERIAL" in " ".join(problem.notices)


def write_strip(dim, options=""):
    """Sand and clay in series, which pass a flow of 0.8, in every format that gmsh writes."""
    script = (
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, '
        "1}; Coherence;\n"
    )
    script += "Mesh.MeshSizeMin = 0.6; Mesh.MeshSizeMax = 0.6;\n" + options
    solid, side = ("Surface", "Curve") if dim == 2 else ("Volume", "Surface")
    for name, number, kind, low, high in (
        ("sand", 1, solid, 0, 1),
        ("clay", 2, solid, 1, 2),
        ("inlet", 3, side, 0, 0),
        ("outlet", 4, side, 2, 2),
    ):
        script += (
            f'Physical {kind}("{name}", {number}) = {kind} In '
            f"BoundingBox{{{low - 0.01}, -1, -1, {high + 0.01}, 2, 2}};\n"
        )
    script += f"Mesh {dim}; Mesh.SaveGroupsOfNodes = 1;\n"
    script += "".join(
        f'Save "m.{suffix}";\n'
        for suffix in ("msh", "med", "unv", "inp", "su2", "vtk", "mesh", "bdf")
    )
    return geo(script + 'Mesh.MshFileVersion = 2.2; Save "m2.msh";\n')


EXTRUDED = "Extrude {0, 0, 1} { Surface{1, 2}; %s }\n"


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_one_mesh_in_every_format_gives_one_flow(dim):
    assert flow(write_strip(dim, EXTRUDED % "" * (dim == 3)), **NAMED) == pytest.approx(0.8)
    for name in ("m.msh", "m2.msh", "m.med", "m.unv", "m.inp"):
        assert flow(name, **NAMED) == pytest.approx(0.8), name
    assert flow(
        "m.su2", permeability="1 + 3 * (x > 1)", boundary=NAMED["boundary"]
    ) == pytest.approx(0.8)
    source = meshio.read("m2.msh")
    tagged = meshio.Mesh(
        source.points, source.cells, cell_data={"Material_ID": source.cell_data["gmsh:physical"]}
    )
    tagged.write("m.xdmf")
    tagged.write("m.vtu")
    numbered = {
        "permeability": {"1": 1, "2": 4},
        "boundary": {"3": {"pressure": 1}, "4": {"pressure": 0}},
    }
    for name in ("m.vtk", "m.xdmf", "m.vtu"):
        assert flow(name, **numbered) == pytest.approx(0.8), name
    for name in ("m.mesh", "m.bdf"):
        assert flow(name, permeability="1 + 3 * (x > 1)", boundary=ENDS) == pytest.approx(
            0.8, rel=1e-5
        ), name

    from vtkmodules.vtkIOExodus import vtkExodusIIWriter
    from vtkmodules.vtkIOParallelXML import vtkXMLPUnstructuredGridWriter

    grid = pv.read("m.vtu")
    grid = grid.extract_cells(grid["Material_ID"] < 3)
    grid.cell_data["ObjectId"] = grid["Material_ID"].astype(np.int32)
    for name, writer in (
        ("m.exo", vtkExodusIIWriter()),
        ("m.pvtu", vtkXMLPUnstructuredGridWriter()),
    ):
        writer.SetFileName(name)
        writer.SetInputData(grid)
        writer.Write()
        del writer
        assert flow(name, permeability={"1": 1, "2": 4}, boundary=ENDS) == pytest.approx(
            0.8, rel=1e-6
        ), name


@pytest.mark.parametrize(
    ("options", "notice"),
    [
        (
            "Recombine Surface{1};" + EXTRUDED % "Layers{2}; Recombine;",
            "hexahedron and prism cells",
        ),
        (
            "Recombine Surface{1}; Mesh.ElementOrder = 2;" + EXTRUDED % "Layers{2}; Recombine;",
            "split into tetrahedra",
        ),
        (EXTRUDED % "" + "Recombine Surface{1};", "pyramid and tetrahedron"),
        (EXTRUDED % "" + "Mesh.ElementOrder = 3;", "reduced to second"),
        (
            "Transfinite Surface{:}; Recombine Surface{:}; Mesh.ElementOrder = 2; "
            "Mesh.SecondOrderIncomplete = 1;" + EXTRUDED % "Layers{2}; Recombine;",
            "",
        ),
    ],
    ids=["prisms", "curved-prisms", "pyramids", "third-order", "20-nodes"],
)
def test_other_cells_are_converted_conformingly(options, notice):
    script = write_strip(3, options)
    script.write_text(
        script.read_text().split("Mesh 3")[0]
        + 'Mesh 3; Save "m.msh"; Mesh.MshFileVersion = 2.2; Save "m2.msh";\n'
    )
    for name in (script, "m2.msh"):
        problem = lm.make_problem(name, **NAMED)
        assert lm.compare(problem, 2).energy_mixed == pytest.approx(0.8)
        assert notice in " ".join(problem.notices)


def test_cells_of_third_order_from_dolfinx():
    import dolfinx
    from mpi4py import MPI

    for kind in (dolfinx.mesh.CellType.tetrahedron, dolfinx.mesh.CellType.hexahedron):
        mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [2, 1, 1]], [2, 1, 1], kind)
        with dolfinx.io.VTKFile(MPI.COMM_SELF, "m.pvd", "w") as file:
            file.write_function(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 3))))
        assert flow(next(Path().glob("m*.pvtu")), boundary=ENDS) == pytest.approx(0.5)


def test_tags_from_second_files_and_named_fields():
    pair = {"file": FAULTS / "formats/mesh.xdmf", "boundaries": FAULTS / "formats/mt.xdmf"}
    for mesh in (pair, list(pair.values())):
        assert flow(mesh, boundary={"3": {"pressure": 1}, "4": {"pressure": 0}}) == pytest.approx(
            0.5
        )
    for name, x in (("inlet", 0), ("outlet", 2)):  # as OpenGeoSys has them
        points, ids = [[x, 0, 0], [x, 0.5, 0], [x, 1, 0]], {"bulk_node_ids": np.arange(3)}
        meshio.Mesh(points, [("line", [[0, 1], [1, 2]])], ids, {"MaterialIDs": [[7, 7]]}).write(
            f"{name}.vtu"
        )
    bulk = FAULTS / "formats/ogs.vtu"
    assert flow([bulk, "inlet.vtu", "outlet.vtu"], boundary=NAMED["boundary"]) == pytest.approx(0.5)
    with pytest.raises(lm.InputError, match=r"outlet.vtu: its node at \(2, "):
        lm.make_problem([FAULTS / "formats/both.xml", "outlet.vtu"])
    points, cells, kind = lattice(2, 2)
    meshio.Mesh(
        np.pad(2 * points, ((0, 0), (0, 1))), [(kind, cells)], cell_data={"Facies": [[5, 5, 9, 9]]}
    ).write("f.vtu")
    assert flow(
        {"file": "f.vtu", "regions": "facies"}, permeability={"5": 1, "9": 4}, boundary=ENDS
    ) == pytest.approx(1.6)


@pytest.mark.parametrize(
    ("tests", "message"),
    [
        (["x > 2"], "no boundary facet"),
        (["x < 0.3", "y < 0.3"], "overlaps the boundary 'b0'"),
        (["x == 0"], "write near"),
    ],
)
def test_boundaries_by_position_are_checked(tests, message):
    with pytest.raises(lm.InputError, match=message):
        lm.make_problem(
            "rectangle",
            boundary={f"b{i}": {"where": t, "pressure": i} for i, t in enumerate(tests)},
        )


def test_other_formats_and_damaged_files_are_refused():
    Path("m.cas").write_text("(0 fluent)")
    with pytest.raises(lm.InputError, match=r"m.cas: this format .* Exodus, Abaqus"):
        lm.make_problem("m.cas")
    for name in ("mat_id.vtu", "image.vtk", "strip.med"):
        content = (FAULTS / "formats" / name).read_bytes()
        Path(name).write_bytes(content[: len(content) * 9 // 10])
        with pytest.raises(lm.InputError, match=name):
            lm.make_problem(name)


def test_a_zipped_netgen_mesh_in_place_of_the_case_file():
    Path("m.vol.gz").write_bytes(gzip.compress((FAULTS / "formats/rect.vol").read_bytes()))
    assert (
        "torsion constant lies in" in lagmix("sweep", "m.vol.gz", "--no-figures", "-o", "1").stdout
    )


def parse(name, text):
    """The mesh in a text, from the reader of a file of this name, in this process."""
    path = Path("damaged").with_suffix(Path(name).suffix)
    path.write_text(text)
    return build(format_of(path, text.encode()).read(MeshFile(path, scratch=Path())))


@pytest.mark.parametrize(
    "name",
    [
        "abaqus/two-parts.inp",
        "abaqus/surface.inp",
        "formats/strip.su2",
        "formats/rect.vol",
        "formats/both.xml",
    ],
)
@settings(max_examples=150)
@given(
    st.floats(0, 1),
    st.sampled_from([None, "x", "-1", "1e999", "9" * 30, "*", "\n\n", ",", "=", "nan"]),
)
def test_a_damaged_file_gives_a_mesh_or_a_clean_refusal(name, position, damage):
    text = (FAULTS / name).read_text()
    at = int(position * len(text))
    try:
        mesh = parse(name, text[:at] if damage is None else text[:at] + damage + text[at + 1 :])
    except lm.InputError as error:
        assert ";" in str(error)
    else:
        assert mesh.volumes.min() > 0
        # These formats count their cells, so a truncated one is never taken for a smaller mesh.
        if damage is None and not name.endswith(".inp"):
            assert mesh.digest == parse(name, text).digest


def test_a_line_element_across_a_cell_is_refused_by_the_name_of_its_set():
    Path("across.inp").write_text(
        "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"
        "*ELEMENT, TYPE=CPS4, ELSET=plate\n1, 1, 2, 3, 4\n"
        "*ELEMENT, TYPE=T2D2, ELSET=brace\n2, 1, 3\n"
    )
    with pytest.raises(lm.InputError, match=r"group 'brace' near \(0.5, 0.5\)"):
        lm.make_problem("across.inp")
