import json

import numpy as np
import pytest

import gpuplast as gp
from benchmarks.solvers import iteration_counts
from gpuplast.analysis import plan
from gpuplast.backend import BlockMatrix, Pattern, select_backend
from gpuplast.health.comparisons import largest_errors, matrix_comparisons, vector_comparisons
from gpuplast.linalg import deflation, iterative
from gpuplast.linalg.cg import ConjugateGradients
from tests.reference_cases import case_file, compare, model_of
from tests.support import STEEL, command, run_process

slow = pytest.mark.slow


def system_of(model, backend="cpu"):
    engine = gp.Simulation(model.replace(solver=gp.Solver(linear="jacobi-cg")), backend)._engine
    return engine.body, engine.tangent_system.system()


def multigrid_iterations(model):
    result = gp.solve(model.replace(solver=gp.Solver(linear="multigrid-cg")), backend="cpu")
    return result.history["linear_iterations"].sum()


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 3), (3, 6), (6, 6)])
def test_matrix_kernels_match_numpy(shape, backend):
    chosen = select_backend(backend)
    comparisons = [
        *vector_comparisons(chosen),
        *matrix_comparisons(chosen, shape, np.float32),
    ]
    if shape in ((2, 2), (3, 3)):
        comparisons += matrix_comparisons(chosen, shape, np.float64)
    assert max(largest_errors(chosen, comparisons).values()) < 1e-10


@pytest.mark.parametrize("element", ["Q1", "Q2"])
@pytest.mark.parametrize("level", [1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
def test_multigrid_needs_at_most_forty_iterations_on_the_plastic_tangent(element, level):
    counts = iteration_counts(element, level)
    assert counts["plastic points"] > 1000
    assert counts["refreshed"] <= 40
    assert counts["refreshed"] < counts["elastic coarse levels"] < 2 * counts["refreshed"]


@pytest.mark.parametrize("element", ["Q1", "P2"])
def test_multigrid_copes_with_stiffnesses_a_thousand_times_apart(element):
    inside = "sin(9 * x) * sin(9 * y) * sin(9 * z) > 0.1"
    stiff = gp.Elastic(young=1000, poisson=0.3, region=inside)
    soft = gp.Elastic(young=1, poisson=0.3, region=f"not {inside}")
    mesh = gp.box_mesh([1, 1, 1], [18 if element == "Q1" else 9] * 3, element)
    model = gp.Model(
        mesh, [stiff, soft], gp.Support("x == 0", ux=0, uy=0, uz=0), gp.BodyForce([0, 1e-3, 0])
    )
    assert multigrid_iterations(model) < 70


def test_multigrid_on_an_unstructured_mesh():
    assert (
        multigrid_iterations(
            model_of("bracket").replace(materials=gp.Elastic(**STEEL), steps=gp.Steps())
        )
        < 35
    )


@pytest.mark.parametrize("linear", ["auto", "direct", "multigrid-cg"])
def test_a_slender_beam(linear):
    mesh = gp.box_mesh([500, 1, 1], [250, 1, 1])
    held, load = gp.Support("x == 0", ux=0, uy=0, uz=0), gp.Traction("x == 500", [0, 1e-5, 0])
    model = gp.Model(
        mesh, gp.Elastic(young=2e5, poisson=0), held, load, solver=gp.Solver(linear=linear)
    )
    history = gp.solve(model, backend="cpu").history
    assert history["max_displacement"] == pytest.approx([1e-5 * 500**3 * 4 / 2e5], rel=1e-4)


def test_cg_reports_a_breakdown_and_a_stall(backend):
    chosen = select_backend(backend)

    def solve(diagonal, most):
        blocks = chosen.to_device(np.reshape(diagonal, (-1, 2, 1)) * np.eye(2))
        matrix = BlockMatrix(Pattern.identity(2).moved(chosen.to_device), blocks)
        cg = ConjugateGradients(chosen, 4)
        return cg.solve(matrix, chosen.xp.ones(4), lambda residual: residual, 1e-10, most)

    assert solve([1, 2, 3, 4], 4).converged
    assert not solve([1, 2, 3, 4], 3).converged
    assert not solve([1, 2, 3, -9], 10).converged
    assert not solve([1, 2, 3, np.nan], 10).converged


def test_an_unconverged_solve_is_never_an_answer(monkeypatch):
    def giving_up(self, matrix, rhs, *rest, **options):
        return iterative.Solution(1e-30 * rhs, 1, False)

    monkeypatch.setattr(ConjugateGradients, "solve", giving_up)
    with pytest.raises(gp.ConvergenceError):
        compare("elastic-2d-q1-level1", linear="jacobi-cg")


@pytest.mark.slow
def test_auto_changes_over_when_multigrid_stalls(monkeypatch, caplog):
    monkeypatch.setattr(plan, "expected_iterations", lambda *_: 0)
    error, summary = compare("footing-2d-q2-level1")
    assert error < 1e-6
    assert summary["linear"] == "direct"
    assert "changing over to the direct solver" in caplog.text


def test_auto_follows_size_collapse_and_memory(monkeypatch):
    def choice(name):
        return gp.check(model_of(name), backend="cpu")

    assert choice("cyclic-2d-q1-level1")["linear"] == "direct"
    assert choice("cyclic-3d-q1-level2")["linear"] == "multigrid-cg"
    roomy = choice("footing-2d-q2-level2")
    assert roomy["linear"] == "direct"
    monkeypatch.setattr(plan, "used_host_memory", lambda: 0)
    monkeypatch.setattr(plan, "free_host_memory", lambda: roomy["estimated_memory_bytes"])
    assert choice("footing-2d-q2-level2")["linear"] == "multigrid-cg"


def test_auto_expects_a_hardening_material_to_suit_multigrid():
    def choice(**hardening):
        steel = gp.VonMises(young=2e5, poisson=0.3, yield_stress=300, **hardening)
        model = model_of("footing-2d-q2-level2").replace(materials=steel)
        return gp.check(model, backend="cpu")["linear"]

    assert (choice(), choice(isotropic_modulus=1e4)) == ("direct", "multigrid-cg")


@pytest.mark.slow
def test_deflation_saves_iterations_near_collapse(monkeypatch):
    model = model_of("footing-2d-q1-level1")
    deflated = multigrid_iterations(model)
    monkeypatch.setattr(deflation.Deflation, "correct", lambda self, residual, z, out=None: z)
    assert deflated < 0.8 * multigrid_iterations(model)


@pytest.mark.slow
@pytest.mark.parametrize("linear", ["multigrid-cg", "direct"])
def test_results_do_not_depend_on_the_thread_count(linear, tmp_path):
    def history(threads):
        changes = [
            f"solver.linear={linear}",
            "steps.path=[0,1]",
            "steps.count=2",
            "output.plots=false",
        ]
        arguments = [case_file("cyclic-3d-q2-level1"), *(f"--set={each}" for each in changes)]
        run = command("run", *arguments, "--out", tmp_path / threads, "--backend=cpu")
        run_process(run, NUMBA_NUM_THREADS=threads)
        return (tmp_path / threads / "history.csv").read_text()

    assert history("1") == history("3")


@slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("cyclic-3d-q1-level2", ["mesh.cells=[80,80,8]"]),
        ("cyclic-3d-q2-level1", ["mesh.cells=[50,50,6]"]),
        ("cyclic-3d-q2-level1", ["mesh.cells=[32,32,4]", "solver.linear=direct"]),
        ("cyclic-3d-q1-level2", ["mesh.cells=[60,60,6]", "solver.assembly=sparse"]),
        ("cyclic-3d-p1-level1", ["mesh.cells=[80,80,8]"]),
        ("cyclic-3d-p1-level1", ["mesh.cells=[40,40,4]", "mesh.element=P2"]),
        ("cyclic-2d-q2-level2", ["mesh.cells=[240,240]", "solver.linear=direct"]),
        ("cyclic-2d-p1-level1", ["mesh.cells=[500,500]"]),
        ("cyclic-2d-q1-level1", []),
    ],
)
def test_the_memory_estimate_is_within_thirty_percent(name, changes, tmp_path):
    common = ["steps.path=[0,0.7]", "steps.count=1", "output.fields=last"]
    for own in (changes[1:], changes):  # the first run only compiles
        arguments = [case_file(name), *(f"--set={each}" for each in [*common, *own])]
        run_process(command("run", *arguments, "--out", tmp_path, "--backend=cpu"))
    summary = json.loads((tmp_path / "summary.json").read_text())
    ratio = summary["estimated_memory_bytes"] / summary["peak_memory_bytes"]
    print(f"{ratio:.2f}")
    assert 0.7 < ratio < 1.3


@slow
def test_offsets_past_two_to_the_31_values(tmp_path, stand_in):
    """The matrix is a sparse file, of which only the far end is ever touched."""
    first, count = 2**31 // 9 + 5, 2**31 // 9 + 7
    values = np.memmap(tmp_path / "values", np.float32, "w+", shape=(count, 3, 3))
    columns = np.memmap(tmp_path / "columns", np.int32, "w+", shape=count)
    values[first:], columns[first:] = np.arange(18).reshape(2, 3, 3), [0, 1]
    x, out = np.arange(6, dtype=np.float32), np.zeros(3, dtype=np.float32)
    pattern = Pattern.stored(np.array([first, count]), np.asarray(columns), 2)
    for name, place in (("cpu", np.asarray), ("gpu", lambda own: stand_in.ndarray(own, None))):
        matrix = BlockMatrix(pattern.moved(place), place(np.asarray(values)))
        out[:] = 0
        select_backend(name).multiply(matrix, place(x), place(out))
        assert out.tolist() == (np.hstack(values[first:]) @ x).tolist()
