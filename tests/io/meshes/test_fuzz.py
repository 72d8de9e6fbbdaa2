"""Our parsers end in a result or in our own error, whatever they are given."""

import base64
import random
import re
import sys
import warnings
from contextlib import suppress

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.formula import evaluate
from tests.io.meshes.test_abaqus import DECK
from tests.support import FAULTS, run_process, small_case

WORDS = [
    b"", b"0", b"-1", b"1.5", b"7", b"1e400", b"1e200", b"1e-300", b"nan", b"9" * 11, b"9" * 30,
    b"x", b"true", b"[]", b"[1]", b"[[1, 2]]", b"{}", b'""', b'"x"', b"\n", b"\0", b"\xff", b"*",
    b",", b"$", b"1979-05-27", b"\xff\xff\xff\x7f",
]  # fmt: skip


def damaged(data, source):
    for _ in range(source.choice([1, 1, 2, 3])):
        pattern = source.choice(
            [rb"[\w.]+", rb"[\w.]+", rb"[^\n]*\n", rb"(?s).{1,4}", rb"(?<== )[^\n]+"]
        )
        pieces = list(re.finditer(pattern, data)) or [re.match(b"", data)]
        piece, other = source.choice(pieces), source.choice(pieces)
        if source.random() < 0.15 and piece.end() <= other.start():  # they change places
            parts = data[: piece.start()], other[0], data[piece.end() : other.start()], piece[0]
            data = b"".join(parts) + data[other.end() :]
            continue
        rest = data[piece.end() :] if source.random() < 0.95 else b""
        data = data[: piece.start()] + source.choice([source.choice(WORDS), other[0]]) + rest
    return data


def fuzz(path, read, rounds):
    original, source, accepted = path.read_bytes(), random.Random(0), 0
    for _ in range(rounds):
        path.write_bytes(damaged(original, source))
        with suppress(gp.InputError, gp.ResourceError), warnings.catch_warnings(action="error"):
            read(path)
            accepted += 1
    assert 0 < accepted < rounds


def test_abaqus(tmp_path, rounds):
    (tmp_path / "a.inp").write_text(DECK)
    fuzz(tmp_path / "a.inp", gp.read_mesh, rounds)


def test_case_files(tmp_path, rounds):
    fuzz(small_case(tmp_path), lambda path: gp.check(gp.read_case(path), backend="cpu"), rounds)


def test_formulas(tmp_path, rounds):
    (tmp_path / "f").write_text(
        "max(x, 2) ** 2 / hypot(y, 1) - atan2(z, pi) * (not 0 < x <= 1 or y == 2)"
    )
    points = np.arange(12.0).reshape(4, 3)
    fuzz(tmp_path / "f", lambda path: evaluate(path.read_text("latin-1"), points), rounds)


@pytest.mark.parametrize(
    "name",
    [
        "abaqus-refused-forms/combine.inp", "abaqus-refused-forms/system.inp",
        "gmsh-rare-options/parametric-2.2.msh", "nastran-grdset/grdset.bdf",
        "nastran-valid-refused/free-large-field.bdf", "vtk-valid-refused/binary-5.1.vtk",
        "vtu-pieces/pieces.vtu", "vtu-raw-arrays-swapped/raw.vtu",
        "vtu-raw-arrays-swapped/ascii.vtu",
    ],
)  # fmt: skip
@pytest.mark.slow
def test_other_forms(tmp_path, name, rounds):
    path = tmp_path / name.replace("/", "-")
    path.write_bytes((FAULTS / name).read_bytes())
    fuzz(path, gp.read_mesh, rounds)


HUGE = 10**14
LEGACY = "# vtk DataFile Version 4.2\n\n{}\nDATASET "
XML = (
    '<VTKFile type="UnstructuredGrid" {}><UnstructuredGrid><Piece NumberOfPoints="{}" '
    'NumberOfCells="1"><Points><DataArray type="Float64" format="binary">{}</DataArray></Points>'
    "</Piece></UnstructuredGrid></VTKFile>"
)
ZLIB = 'header_type="UInt64" compressor="vtkZLibDataCompressor"'
PACKED = base64.b64encode(np.array([1, 24 * HUGE, 0, 8], "<u8")).decode() + "eJwDAAAAAAE="
CLAIMS = {
    "2.msh": f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{HUGE}\n$EndNodes\n",
    "4.msh": f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n{HUGE} {HUGE} 1 1\n$EndNodes\n",
    "text.vtk": LEGACY.format("ASCII") + f"UNSTRUCTURED_GRID\nPOINTS {HUGE} double\n0\n",
    "binary.vtk": LEGACY.format("BINARY") + f"UNSTRUCTURED_GRID\nPOINTS {HUGE} double\n0\n",
    "strings.vtk": LEGACY.format("ASCII") + f"UNSTRUCTURED_GRID\nFIELD f 1\na 1 {HUGE} string\n",
    "image.vtk": LEGACY.format("ASCII") + "STRUCTURED_POINTS\nDIMENSIONS 1000 1000 1000\n",
    "plain.vtu": XML.format("", HUGE, "AAAAAA=="),
    "packed.vtu": XML.format(ZLIB, HUGE, PACKED),
    "a.mesh": f"Dimension 3 Vertices {HUGE} 0 0 0 0 End",
    "a.meshb": np.array([1, 2, 3, 20, 3, 4, 32, 2**31 - 1, 54], "<i4").tobytes().decode("latin-1"),
    "a.inp": f"*NODE\n{HUGE},0,0\n*NSET,NSET=A,GENERATE\n1,{HUGE}\n",
    "a.bdf": f"GRID,{HUGE},,0.,0.,0.\nCTRIA3,1,1,1,2,3\nENDDATA\n",
}  # fmt: skip
CAPPED = """
import pathlib, resource, psutil, gpuplast as gp
read = gp.read_mesh
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in pathlib.Path().iterdir():
    try:
        read(path)
    except gp.GpuplastError:
        print(path)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")
def test_a_huge_claim_is_refused_under_a_cap_on_memory(tmp_path):
    for name, text in CLAIMS.items():
        (tmp_path / name).write_bytes(text.encode("latin-1"))
    assert set(run_process([sys.executable, "-c", CAPPED], tmp_path).stdout.split()) == set(CLAIMS)
