"""Derivatives of traces against finite differences, and small matrices against NumPy."""

import numpy as np
import pytest

from gpuplast.backend import select_backend
from gpuplast.backend.tracing import trace
from gpuplast.backend.tracing.derivatives import jacobian, variables
from gpuplast.backend.tracing.graph import ARITHMETIC, EXACT, LIBRARY
from gpuplast.backend.tracing.interpreter import interpret
from gpuplast.materials import voigt
from gpuplast.materials.principal import principal
from gpuplast.materials.roots import find_root


def derivative(function, at):
    """(results, arguments, points), from the trace."""

    def differentiate(xp, at, out):
        at = variables(at)
        out[...] = jacobian(function(xp, at), at)

    with np.errstate(all="ignore"):
        out = np.zeros((len(function(np, at)), *at.shape))
    interpret(trace(differentiate, [at, out]), [at, out])
    return out


def differences(function, at, step=1e-6):
    nudges = step * np.eye(len(at))[..., None]
    changes = [function(np, at + each) - function(np, at - each) for each in nudges]
    return np.stack(changes, axis=1) / (2 * step)


@pytest.mark.parametrize("name", [*ARITHMETIC, *EXACT, *LIBRARY])
def test_each_operation_has_its_derivative(name):
    def function(xp, a):
        return getattr(xp, name)(*a[: getattr(np, name).nin])[None]

    at = np.array([[0.3, 0.7, -0.4, -0.2, 1.6], [0.6, -0.45, 0.9, -0.8, 2.2]])
    with np.errstate(all="ignore"):
        wanted = differences(function, at)
    is_defined = np.isfinite(wanted).all(axis=(0, 1))
    assert is_defined.any()
    assert derivative(function, at[:, is_defined]) == pytest.approx(
        wanted[..., is_defined], rel=1e-7, abs=1e-7
    )


def test_a_nan_in_a_branch_that_is_not_taken_spoils_nothing():
    def function(xp, a):
        root = find_root(xp, lambda x: (x - 1 / a[0], 1.0), 0 * a[0], 0 * a[0] + 9, 1e-14)
        return xp.stack([xp.where(a[0] > 0, xp.log(a[0]) / a[0] + root, 3 * a[0]), a[0] ** 2.3])

    assert derivative(function, np.zeros((1, 2)))[..., 0].tolist() == [[3], [0]]


def test_a_root_that_stops_at_the_end_of_its_bracket_moves_with_that_end():
    def function(xp, a):
        return find_root(xp, lambda x: (x**3 - a[0], 3 * x**2), 0 * a[0] + 1, a[1], 1e-14)[None]

    found = derivative(function, np.array([[8.0, 64], [3, 3]]))
    assert found[0] == pytest.approx(np.array([[1 / 12, 0], [0, 1]]))


def test_an_energy_of_principal_values_has_second_derivatives_where_they_coincide():
    def energy(xp, tensor):
        return (principal(xp, tensor)[0] ** 3).sum(axis=0)

    def gradient(xp, tensor):
        """That of the trace of the cube. Each shear stands for two entries of the matrix."""
        if xp is not np:
            tensor = variables(tensor)
            return jacobian(energy(xp, tensor), tensor)
        square = np.einsum("ikp,kjp->ijp", *[tensor[voigt.PLACES]] * 2)
        return voigt.as_strain(3 * np.array([square[i, j] for i, j in voigt.AXES]))

    at = np.transpose([[0] * 6, [2, 2, 2, 0, 0, 0], [3, 1, 1, 0, 0, 0], [1] * 6, range(6)]) * 1.0
    assert derivative(gradient, at) == pytest.approx(differences(gradient, at, 1e-3), abs=1e-9)


def small_matrices(xp, a):
    matrices = a[:16].T.reshape(-1, 4, 4)
    solution = xp.linalg.solve(matrices, a[16:].T[..., None])[..., 0]
    fixed = xp.linalg.solve(matrices[:, :2, :2], xp.asarray([1.0, 2.0]))
    inverse = xp.linalg.inv(matrices[:, :3, :3]).reshape(-1, 9)
    determinants = xp.stack([xp.linalg.det(matrices[:, :n, :n]) for n in (1, 2, 3, 4)], axis=1)
    return xp.concatenate([solution, fixed, inverse, determinants], axis=1).T


def test_small_matrices_are_solved_with_pivoting(backend):
    def function(xp, a, out):
        out[...] = small_matrices(xp, a)

    chosen, values = select_backend(backend), np.random.default_rng(0).normal(size=(20, 30))
    values[0, ::2] = 0.0
    chosen.fused(function, chosen.to_device(values), out := chosen.xp.zeros((19, 30)))
    assert chosen.to_host(out) == pytest.approx(small_matrices(np, values), rel=1e-10, abs=1e-13)


def test_small_matrices_are_differentiated():
    values = np.random.default_rng(1).normal(size=(20, 3))
    wanted = differences(small_matrices, values)
    assert derivative(small_matrices, values) == pytest.approx(wanted, rel=1e-6, abs=1e-6)
