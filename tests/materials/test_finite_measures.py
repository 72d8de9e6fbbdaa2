"""The measures of strain at a point, against SciPy's matrix functions and against differences."""

import numpy as np
import pytest
from scipy.linalg import expm, logm, polar

from gpuplast.materials import voigt
from gpuplast.materials.finite import tensors
from gpuplast.materials.finite.measures import GreenLagrange, Hencky

ROWS, COLUMNS = np.array(voigt.AXES).T
STRETCHES = {
    "at rest": [1, 1, 1],
    "swollen": [1.4, 1.4, 1.4],
    "pulled": [2, 0.7, 0.7],
    "pressed": [1.3, 1.3, 0.5],
    "nearly equal": [1.2, 1.2 + 1e-9, 1.2 - 1e-7],
    "at the end of the series": [1, (1.1 / 0.9) ** 0.5, (1.1 / 0.9) ** 0.5 - 1e-6],
    "far apart": [6, 1.1, 0.15],
}
each_state = pytest.mark.parametrize("stretches", STRETCHES.values(), ids=STRETCHES)
each_size = pytest.mark.parametrize("components", [4, 6])


def in_plane(matrix, components):
    if components == 4:
        matrix[2, :2] = matrix[:2, 2] = 0
    return matrix


def gradient_with(stretches, components, random):
    spins = (in_plane(random.normal(size=(3, 3)), components) for _ in range(2))
    first, second = (expm(spin - spin.T) for spin in spins)
    return first @ np.diag(stretches) @ second


def measured(kind, gradient, components):
    return kind.of(np, (gradient - np.eye(3))[..., None], components)


def as_matrix(stress):
    return np.append(stress, np.zeros(6 - len(stress)))[voigt.PLACES]


@each_size
@each_state
def test_strain_and_rotation_are_those_of_the_polar_decomposition(stretches, components):
    gradient = gradient_with(stretches, components, np.random.default_rng(0))
    rotation, stretch = polar(gradient)
    hencky, strain = measured(Hencky, gradient, components)
    wanted = voigt.as_strain(logm(stretch)[ROWS, COLUMNS])[:components]
    assert strain[:, 0] == pytest.approx(wanted, abs=1e-12)
    assert hencky.rotation[..., 0] == pytest.approx(rotation, abs=1e-12)
    for kind in (Hencky, GreenLagrange):
        ratio = kind.volume_ratio(np, measured(kind, gradient, components)[1])
        assert ratio == pytest.approx(np.prod(stretches), rel=1e-11)


@each_size
def test_a_tiny_strain_keeps_its_digits(components):
    gradient = 1e-14 * in_plane(np.random.default_rng(0).normal(size=(3, 3)), components)
    wanted = voigt.as_strain((gradient + gradient.T)[ROWS, COLUMNS] / 2)[:components]
    _, strain = Hencky.of(np, gradient[..., None], components)
    assert strain[:, 0] == pytest.approx(wanted, rel=1e-12, abs=0)


@each_size
@each_state
@pytest.mark.parametrize("kind", [Hencky, GreenLagrange])
def test_stress_and_moduli_are_the_derivatives_of_the_energy(kind, stretches, components):
    """The law is anisotropic and stressed at rest, so its stress is not coaxial with the strain."""
    random = np.random.default_rng(1)
    gradient = gradient_with(stretches, components, random)
    tangent, at_rest = random.normal(size=(components,) * 2), random.normal(size=(components, 1))
    tangent += tangent.T
    motion = in_plane(random.normal(size=(3, 3)), components)

    def energy_and_stress(length):
        measure, strain = measured(kind, gradient + length * motion @ gradient, components)
        energy = (strain * (at_rest + tangent @ strain / 2)).sum()
        return energy, as_matrix(measure.kirchhoff(at_rest + tangent @ strain)[:, 0])

    (ahead, later), (behind, earlier), (_, stress) = map(energy_and_stress, (1e-6, -1e-6, 0))
    size = np.abs(stress).max()
    assert (stress * motion).sum() == pytest.approx((ahead - behind) / 2e-6, abs=1e-7 * size)
    measure, strain = measured(kind, gradient, components)
    moduli = measure.moduli(tangent[..., None], at_rest + tangent @ strain)[..., 0]
    rate = voigt.as_strain((motion + motion.T)[ROWS, COLUMNS] / 2)[:components]
    lie_derivative = (later - earlier) / 2e-6 - motion @ stress - stress @ motion.T
    assert as_matrix(moduli @ rate) == pytest.approx(lie_derivative, abs=1e-6 * size)


@pytest.mark.parametrize("rows", [[-2, 0, 0, 0, 0], [-2, 0, -2, 0, 0], [0, -1, *[0] * 7]])
def test_an_inverted_point_has_no_volume(rows):
    """The second is a ring that has crossed the axis, and whose determinant is positive again."""
    assert np.isnan(tensors.volume_change(np, np.array(rows, dtype=float)[:, None])).all()
