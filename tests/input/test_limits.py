"""Oversized input is refused before it is expanded, and many groups cost a linear effort."""

import gzip
import resource
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import grid_of

import lagmix_fenicsx as lm
from lagmix_fenicsx._image.reading import read_image
from lagmix_fenicsx._input import variants
from lagmix_fenicsx._input.formats import includes
from lagmix_fenicsx._input.formats.catalogue import format_of
from lagmix_fenicsx._input.formats.mesh_file import MeshFile
from lagmix_fenicsx._input.formats.read import read_mesh
from lagmix_fenicsx._input.formats.write import msh_text
from lagmix_fenicsx._mesh.describe import describe
from lagmix_fenicsx._model.fields.values import by_region
from lagmix_fenicsx._system import machine

MIB = 2**20
GREYS = {"values": {"default": 1}}
TRIANGLE = "*NODE,NSET=A\n1,0,0\n2,1,0\n3,0,1\n*ELEMENT,TYPE=DC2D3\n1,1,2,3\n"


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(machine, "memory_limit", lambda: 64 * MIB)


def in_this_process(name):
    path = Path(name)
    return format_of(path, path.read_bytes()).read(MeshFile(path, scratch=Path()))


def refused_within(mebibytes, read, *arguments, **keys):
    """Assert that some input is refused for its size, and before it takes so much memory."""
    tracemalloc.start()
    try:
        with pytest.raises(lm.InputError, match="limit of"):
            read(*arguments, **keys)
        assert tracemalloc.get_traced_memory()[1] < mebibytes * MIB
    finally:
        tracemalloc.stop()


def test_the_memory_limit_is_that_of_ulimit(monkeypatch):
    def limits(kind):
        return (300 * MIB if kind == resource.RLIMIT_AS else resource.RLIM_INFINITY,) * 2

    monkeypatch.setattr(resource, "getrlimit", limits)
    assert machine.memory_limit() == 300 * MIB


@pytest.mark.parametrize(
    "text",
    [
        "DIMENS\n200 200 200 /\nEQUALS\nPERMX 1 /\n/\n",
        "DIMENS\n2 2 1 /\nPERMX\n2000000*1 /\n",
        "DIMENS\n2 2 1 /\nEQUALS\nPERMX 2000000*1 /\n/\n",
        "PERMX\n8000000*1 /\n",
        "8000000*1\n",
    ],
)
def test_repeat_counts(small_machine, text):
    Path("k.inc").write_text(text)
    refused_within(4, grid_of, "k.inc")


@pytest.mark.parametrize("name", ["k.tif", "k.png", "k.npz", "slice*.png"])
def test_compressed_images_and_arrays(small_machine, name):
    zeros = np.zeros((3000, 3000), dtype=np.uint8)
    tifffile.imwrite("k.tif", zeros.reshape(9, 1000, 1000), compression="zlib")
    Image.fromarray(zeros).save("k.png")
    np.savez_compressed("k.npz", k=zeros)
    for number in range(36):
        Image.fromarray(zeros[:500, :500]).save(f"slice{number}.png")
    grid_of("slice0.png", **GREYS)  # This loads the libraries.
    refused_within(4, grid_of, name, **GREYS)
    assert grid_of(name, crop="0:2, 0:2", **GREYS).grid.components[0].all()


def test_only_the_wanted_array_of_an_archive_is_unpacked(small_machine):
    np.savez_compressed("k.npz", k=np.full((2, 2), 3.0), huge=np.zeros(9 * MIB, dtype=np.uint8))
    assert grid_of("k.npz", keyword="k").grid.components[0].sum() == 12
    refused_within(4, grid_of, "k.npz", keyword="huge")


def test_large_files(small_machine):
    with open("k.raw", "wb") as file:
        file.truncate(500**3)
    refused_within(4, grid_of, "k.raw", cells=[500, 500, 500])
    for text in ("1," * 10**6, "1,2\n" * 150_000):
        Path("k.csv").write_text(text)
        refused_within(4, grid_of, "k.csv")
    Path("m.vol.gz").write_bytes(gzip.compress(b"1 2\n" * MIB, 1) * 25)
    refused_within(50, read_mesh, Path("m.vol.gz"))


def test_the_solver_that_will_follow_counts_too(small_machine):
    # As doubles these take 8 MB, but a million cells cannot be solved in 64 MiB.
    tifffile.imwrite("k.tif", np.ones((100, 100, 100), dtype=np.uint8), compression="zlib")
    refused_within(4, read_image, Path("k.tif"), GREYS, None)
    refused_within(4, lm.make_problem, None, permeability={"file": "k.tif"} | GREYS)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.vti", '<VTKFile type="ImageData"><ImageData WholeExtent="0 99 0 99 0 99"/></VTKFile>'),
        ("m.vtk", "# vtk DataFile\nm\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 99 99 99\n"),
        ("m.vtu", '<VTKFile><Piece NumberOfCells="1000000"/></VTKFile>'),
        ("m.vtm", '<VTKFile><DataSet file="m.vtm"/></VTKFile>'),
        ("m.xdmf", '<Xdmf><Topology NumberOfElements="1000000"/></Xdmf>'),
    ],
)
def test_the_headers_of_meshes(small_machine, name, text):
    Path(name).write_text(text)
    with pytest.raises(lm.InputError, match="limit of"):
        in_this_process(name)


def test_instances_count_before_they_are_placed(small_machine):
    elements = "".join(f"{label},1,2,3\n" for label in range(2, 1001))
    instances = "".join(f"*INSTANCE,NAME=I{n},PART=P\n*END INSTANCE\n" for n in range(140))
    Path("m.inp").write_text(f"*PART,NAME=P\n{TRIANGLE}{elements}*END PART\n{instances}")
    with pytest.raises(lm.InputError, match=r"135,000 cells .* memory limit"):
        read_mesh(Path("m.inp"))


@pytest.mark.parametrize(
    ("read", "line"), [(grid_of, "INCLUDE\n'{}.inp' /\n"), (read_mesh, "*INCLUDE, INPUT={}.inp\n")]
)
def test_includes_that_fan_out_or_loop(monkeypatch, read, line):
    monkeypatch.setattr(includes, "MOST", 100)
    for level in range(3):
        Path(f"{level}.inp").write_text(line.format(level + 1) * 10)
    Path("3.inp").write_text("")
    with pytest.raises(lm.InputError, match="more often than the limit of 100"):
        read(Path("0.inp"))
    Path("3.inp").write_text(line.format(3))
    with pytest.raises(lm.InputError, match="deeper than the limit of 8"):
        read(Path("0.inp"))


def test_the_combinations_of_parameters_are_counted_before_any_is_read():
    settings = dict.fromkeys("abcd", tuple("123456"))
    with pytest.raises(lm.InputError, match="1,296 combinations, above the limit of 1,000"):
        variants.combined([variants.Variant("", {})], settings)


def steps_of(work):
    """The number of lines and calls that Python runs for some work."""
    count = 0

    def trace(*_):
        nonlocal count
        count += 1
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


def test_a_set_that_lists_itself_does_not_double():
    def steps(repeats):
        Path("m.inp").write_text(TRIANGLE + "*NSET,NSET=A\nA\n" * repeats)
        return steps_of(lambda: read_mesh(Path("m.inp")))

    steps(1)  # This loads the libraries.
    assert steps(16) < 2 * steps(8)


def test_the_effort_is_linear_in_the_number_of_groups():
    def steps(count):
        lines = ["*NODE", *(f"{n + 1},{n // 2},{n % 2}" for n in range(2 * count + 2))]
        for n in range(count):
            low = 2 * n + 1
            lines += ["*ELEMENT,TYPE=DC2D4", f"{n + 1},{low},{low + 2},{low + 3},{low + 1}"]
            lines += [f"*ELSET,ELSET=Grain{n},GENERATE", f"{n + 1},{n + 1}"]
            lines += [f"*NSET,NSET=Edge{n}", f"{low},{low + 2}"]
        Path("m.inp").write_text("\n".join(lines))

        def work():
            mesh = read_mesh(Path("m.inp"))
            facts = dict(describe(mesh))
            assert facts["Regions"].count("1 cells, area 1") == count
            assert facts["Boundaries"].count("1 facets, length 1") == count
            assert msh_text(mesh).count('"Grain') == count
            table = by_region({f"grain{n}": n for n in range(count)}, mesh, rank=0, missing=None)
            assert table[mesh.region].tolist() == list(range(count))

        return steps_of(work)

    steps(1)  # This loads the libraries.
    # For a + b n, the second difference is zero.
    few, some, many = steps(50), steps(100), steps(150)
    assert many - some < 1.02 * (some - few)
