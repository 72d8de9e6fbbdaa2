"""Multigrid's smoothers suit tangents that are stiffer than K_elast, and meshes with flat cells."""

from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.linalg.multigrid import Multigrid
from gpuplast.linalg.smoothing import clusters
from gpuplast.linalg.smoothing.finest import FinestSmoother
from tests.backend.gpu.standin import traffic
from tests.linalg.runs import assert_resumes_to_the_last_bit, fault, history_of
from tests.linalg.stiffening import Stiffening, cantilever
from tests.linalg.test_linalg import system_of
from tests.support import STEEL, moved

slow = pytest.mark.slow
WALL = gp.Support("x == 0", ux=0, uy=0, uz=0)
HARDENING = gp.VonMises(**STEEL, yield_stress=250, isotropic_modulus=1e4)
MULTIGRID = gp.Solver(linear="multigrid-cg")


def block(material, element="Q1", is_flawed=False, **more):
    """A short cantilever. In a flawed one, a layer of cells is a hundredth as long as the rest."""
    mesh = gp.box_mesh([4, 1, 1], [8, 2, 2], element)
    if is_flawed:
        points = mesh.points.copy()
        points[:, 0] = np.interp(points[:, 0], [0, 1, 1.5, 2, 4], [0, 1, 1.005, 2, 4])
        mesh = moved(mesh, points)
    more = {"steps": gp.Steps(count=3), "solver": MULTIGRID} | more
    return gp.Model(mesh, material, WALL, gp.Traction("x == 4", [300, -10, 0]), **more)


def assert_keeps_up_with_the_direct_solver(model, backend="cpu"):
    found, wanted = history_of(model, backend), history_of(model, linear="direct")
    assert found["max_displacement"] == pytest.approx(wanted["max_displacement"], rel=1e-6)
    assert found["newton_iterations"].sum() <= 2 * wanted["newton_iterations"].sum()
    assert found["linear_iterations"].sum() <= 12 * found["newton_iterations"].sum()
    return found


@pytest.mark.parametrize("is_flawed", [False, True])
def test_a_smoother_finds_the_largest_eigenvalue_of_any_matrix(is_flawed, backend):
    _, system = system_of(block(HARDENING, is_flawed=is_flawed), backend)
    device, elastic = system.backend, system.stiffest
    smoother = FinestSmoother(device, elastic)

    def largest(matrix):
        product = smoother.scaling.dense(device.to_host) @ matrix.dense(device.to_host)
        return np.linalg.eigvals(product).real.max()

    smoother.fit()
    smoother.join_clusters()
    assert (len(smoother.scaling.values) > len(system.free)) == is_flawed
    assert 0.99 < largest(elastic) < 1.1
    pattern, factors = elastic.pattern.host, np.where(system.points[:, 0] > 2, 5.0, 0.5)
    weights = (factors[pattern.block_rows()] * factors[pattern.columns])[:, None, None]
    tangent = replace(elastic, values=device.to_device(weights * device.to_host(elastic.values)))
    for matrix in (tangent, elastic):
        smoother.refit(matrix)
        assert 0.99 < largest(matrix) < 1.1


def test_fitting_to_a_tangent_is_one_launch_and_no_wait(stand_in):
    _, system = system_of(block(HARDENING, is_flawed=True), "gpu")
    multigrid = Multigrid(system)
    multigrid.refit()
    traffic.reset()
    multigrid.refit()
    assert (traffic.launches, traffic.synchronisations) == (1, 0)


@slow
@pytest.mark.parametrize(("ratio", "wanted"), [(1.5, 0.0228672), (5, 0.0105448), (20, 0.00635643)])
def test_a_tangent_that_is_stiffer_than_the_elastic_one(ratio, wanted):
    history = assert_keeps_up_with_the_direct_solver(cantilever(ratio, "multigrid-cg"))
    assert history["max_displacement"][-1] == pytest.approx(wanted, rel=5e-6)  # it has six digits


@slow
@pytest.mark.parametrize(("element", "is_flawed"), [("Q1", True), ("P2", False)])
def test_stiffening_with_a_constraint_stages_and_resuming(element, is_flawed, tmp_path):
    model = block(
        Stiffening(**STEEL, ratio=20), element, is_flawed,
        references=gp.Reference("end", [4, 0.5, 0.5]),
        constraints=gp.RigidBody("x == 4", "end"),
        steps=gp.Steps(),
        stages=[gp.Stage("pull", count=3), gp.Stage("cut", remove="2 < x < 3 and y > 0.5")],
    )  # fmt: skip
    assert_keeps_up_with_the_direct_solver(model)
    assert_resumes_to_the_last_bit(model, tmp_path, 2)


@slow
def test_stiffening_and_flat_cells_on_either_back_end(backend):
    model = block(Stiffening(**STEEL, ratio=5), is_flawed=True, steps=gp.Steps(count=1))
    assert_keeps_up_with_the_direct_solver(model, backend)


def test_an_ordinary_plastic_run_needs_no_clusters_and_no_fitting(monkeypatch):
    monkeypatch.setattr(Multigrid, "refit", None)
    monkeypatch.setattr("gpuplast.linalg.smoothing.finest.cluster_inverse", None)
    assert history_of(block(HARDENING))["plastic_points"][-1] > 100


def test_a_cluster_is_inverted_exactly(backend):
    _, system = system_of(block(HARDENING, "P1", is_flawed=True), backend)
    device, matrix = system.backend, system.stiffest
    numbers = clusters.find_clusters(device, matrix)
    counts = np.bincount(numbers)
    assert counts.min() == 1 < counts.max() <= 16
    alone = device.to_device(np.linalg.inv(device.to_host(matrix.diagonal_blocks())))
    inverse = clusters.cluster_inverse(device, matrix, numbers, alone).dense(device.to_host)
    is_within = np.repeat(numbers, 3)[:, None] == np.repeat(numbers, 3)
    product = inverse @ (is_within * matrix.dense(device.to_host))
    assert product == pytest.approx(np.eye(len(product)), abs=1e-8)


@slow
def test_slivers_cost_few_iterations():
    history = history_of(fault("slivers"))
    assert history["grip.fz"][-1] == pytest.approx(51076.96, rel=1e-6)
    assert history["linear_iterations"].sum() <= 160


@slow
def test_multigrid_follows_ground_that_flows():
    history = history_of(fault("flowing-footing"))
    assert history["footing.fy"][-1] == pytest.approx(-7836.6479, rel=1e-6)
    assert history["linear_iterations"].sum() <= 5400
