"""Ranks give the answers of one process, in the same folder."""

from functools import cache

import numpy as np
import pytest

import gpuplast as gp
from tests.io.meshes.test_corpus import INDEX
from tests.parallel.launching import needs_mpi, on_ranks
from tests.parallel.models import PATHS, SEARCHES, cycle, named
from tests.reference_cases import PAPER

pytestmark = [pytest.mark.slow, needs_mpi]
COUNTS = ("step", "newton_iterations", "linear_iterations", "plastic_points")


@cache
def alone(name):
    return gp.solve(named(name), backend="cpu")


def divided(name, count, folder):
    on_ranks(count, "-m", "tests.parallel.models", folder, name)
    return gp.load_result(folder / name)


def kind(column):
    """Such as "f", for the forces of all supports."""
    return column.replace(".mises", ".s").split(".")[-1][: 1 if "." in column else None]


def assert_same(found, wanted):
    """To 1e-6 of the largest value of its kind: a component may be zero but for round-off."""
    assert list(found) == list(wanted)
    for name in set(wanted) - set(COUNTS):
        scale = max(np.abs(own).max() for key, own in wanted.items() if kind(key) == kind(name))
        assert found[name] == pytest.approx(wanted[name], rel=0, abs=1e-6 * scale + 1e-13), name


@pytest.mark.parametrize(
    ("name", "count"),
    # Three ranks on two cores wait for each other in every iteration, and those two take many.
    [(name, 2) for name in PATHS]
    + [(name, 3) for name in PATHS if name not in ("cycle", "footing")],
)
def test_load_paths(name, count, tmp_path):
    found, wanted = divided(name, count, tmp_path), alone(name)
    assert_same(found.history, wanted.history)
    assert_same(found.fields(), wanted.fields())
    assert np.array_equal(found.mesh.points, wanted.mesh.points)
    assert np.array_equal(found.mesh.blocks[0].nodes, wanted.mesh.blocks[0].nodes)
    assert found.summary["ranks"] == min(count, wanted.summary["cells"])
    for key in ("unknowns", "points", "largest_strain", "largest_rotation", "discharge"):
        assert found.summary.get(key, 0) == pytest.approx(wanted.summary.get(key, 0), rel=1e-5)
    if name not in ("mumps", "jacobi, sparse", "footing"):
        assert found.summary["linear"] == "petsc"


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("name", SEARCHES)
def test_searches(name, count, tmp_path):
    found, wanted = (each.summary for each in (divided(name, count, tmp_path), alone(name)))
    factors = [[own["factor"] for own in each["passes"]] for each in (found, wanted)]
    assert found["outcome"] == "collapse"
    assert factors[0] == pytest.approx(factors[1], rel=1e-3)


@pytest.mark.parametrize(
    ("names", "count"),
    [
        ([name for name in PAPER if "footing" not in name], 2),  # `PATHS` has one of those
        ([f"{deck['name']}.inp" for deck in INDEX], 3),
    ],
    ids=["paper", "decks"],
)
def test_all_reference_cases(names, count, tmp_path):
    on_ranks(count, "-m", "tests.parallel.models", tmp_path, *names)
    for name in names:
        found, wanted = gp.load_result(tmp_path / name), alone(name)
        if name in PAPER:  # in some decks all reactions are round-off
            assert_same(found.history, wanted.history)
        assert_same(*({"u": each.fields()["displacement"]} for each in (found, wanted)))


def test_paraviews_reader_opens_the_pieces_as_one_mesh(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    result, reader = divided("two materials", 3, tmp_path), vtkXMLPUnstructuredGridReader()
    (path,) = result.folder.glob("*.pvtu")
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    ghosts, reactions = (
        vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("vtkGhostType", "reaction")
    )
    assert grid.GetNumberOfCells() == result.summary["cells"]
    assert np.abs(reactions[ghosts == 0]).sum() == pytest.approx(
        np.abs(result.fields()["reaction"]).sum()
    )
    assert result.summary["imbalance"] < 1.1


@pytest.mark.parametrize("options", ["", "-pc_type hypre", {"pc_gamg_threshold": 0.05}])
def test_petsc_in_one_process(options, caplog):
    result = gp.solve(cycle(linear="petsc", petsc_options=options), backend="cpu")
    assert_same(result.history, alone("cycle").history)
    assert result.summary["linear"] == "petsc"
    assert "has not used" not in caplog.text


def test_options_reach_petsc_and_mistakes_in_them_are_named(caplog):
    counts = [
        gp.solve(cycle(linear="petsc", petsc_options=own), backend="cpu").history[COUNTS[2]].sum()
        for own in ("-pc_typo jacobi", "-pc_type jacobi")
    ]
    assert counts[1] > 3 * counts[0]
    assert "has not used 'pc_typo'" in caplog.text
    with pytest.raises(gp.InputError, match=r"solver.petsc_options: .*nonsense"):
        gp.solve(cycle(linear="petsc", petsc_options="-pc_type nonsense"), backend="cpu")
