"""Finding out, from sample strains, what kind of tangent a law has.

A wrong finding can cost Newton's method iterations, but never changes the equilibrium.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.materials.base import Material, State, state_at
from gpuplast.materials.kinds import sample_of, sample_strains
from gpuplast.materials.wrappers.base import law_of

_POINTS = 48
_TIME_STEPS = (1e-2, 1e3, 1e8)  # one of them should show a viscosity, whatever the unit of time
_HOTTEST_RISE = 1000.0
_NOISE = 1e-6  # of the largest modulus: what differences at two lengths must agree to
_LEAST_STRAIN = 1e-4  # on which the length of a difference is based


class Findings(NamedTuple):
    """The traits of a law's tangent. The defaults suit any law."""

    is_symmetric: bool = False
    is_nearly_symmetric: bool = False
    """Whether Newton's method at least halves the error with the symmetric part alone."""
    has_linear_elasticity: bool = False
    """Whether the tangent is `elastic_tangent` at all points that are not marked as plastic."""


def findings_of(given: Material, components: int) -> Findings:
    """The traits of an evaluated law, along paths of tiny to large strains, half in compression."""
    random, sample = np.random.default_rng(0), sample_of(given, _POINTS)
    if "temperature" in law_of(given)._table_parameters:  # its moduli may depend on that
        spread = law_of(given).temperature + random.uniform(0, _HOTTEST_RISE, _POINTS)
        sample = sample.with_parameters({"temperature": spread}.get)
    state = sample.initial_state(np, components, _POINTS)
    elastic = sample.elastic_tangent(np, components)
    tangents, is_linear = [], True
    for law in map(sample._in_step, _TIME_STEPS):
        strain = random.normal(size=(components, _POINTS))
        strain[:3, ::2] -= 1.5
        strain *= np.logspace(-6, -1.5, _POINTS)
        response = law.update(np, strain, state)
        tangent, other = (by_differences(law, np, strain, state, step) for step in (1e-5, 1e-4))
        size = np.maximum(_largest(tangent), 1e-3 * _largest(elastic))
        is_smooth = _largest(tangent - other) <= _NOISE * size  # no kink is near, and no NaN
        is_elastic = _largest(tangent - elastic) <= 10 * _NOISE * size
        is_linear &= bool((is_elastic | response.plastic | ~is_smooth).all())
        tangents.append((tangent / size)[..., is_smooth])
        state = response.state
    found = np.concatenate(tangents, axis=2).transpose(2, 0, 1)
    if len(found) < _POINTS:
        return Findings()
    symmetric, skew = ((found + sign * found.swapaxes(1, 2)) / 2 for sign in (1, -1))
    is_symmetric = bool(np.abs(skew).max() <= 10 * _NOISE)
    # With S in place of S + A, the error is multiplied by S⁻¹A. Its spectral radius is below a
    # half exactly where the Hermitian matrix S + 2iA has no negative eigenvalue.
    contracts = np.linalg.eigvalsh(symmetric + 2j * skew).min() >= -100 * _NOISE
    return Findings(is_symmetric, is_symmetric or bool(contracts), is_linear)


def depends_on_time(material: Material, components: int) -> bool:
    """Whether a prepared material gives another stress in a longer step, at some sample strain."""
    sample = sample_of(material, _POINTS)
    strain = sample_strains(np.random.default_rng(0), components, _POINTS)
    with suppress(Exception), np.errstate(all="ignore"):  # it may refuse strains that it never has
        state = sample.initial_state(np, components, _POINTS)
        first, *others = (
            sample._in_step(each).update(np, strain.copy(), state).stress for each in _TIME_STEPS
        )
        return any((abs(other - first) > 0).any() for other in others)
    return False


def by_differences(
    law: Material, xp: Namespace, strain: Array, state: State, step: float = 1e-6
) -> Array:
    """The tangent by central differences, whose length is `step` times each point's strain."""
    components, points = strain.shape
    length = step * xp.maximum(abs(strain).max(axis=0), _LEAST_STRAIN)
    nudges = xp.asarray(np.stack([np.eye(components), -np.eye(components)], axis=1))
    nudged = (strain[:, None, None] + nudges[..., None] * length).reshape(components, -1)
    copies = xp.asarray(np.tile(np.arange(points), 2 * components))
    stress = law.at(copies).update(xp, nudged, state_at(state, copies)).stress
    stress = stress.reshape(components, 2, components, points)
    return (stress[:, 0] - stress[:, 1]) / (2 * length)


def _largest(moduli: HostArray) -> HostArray:
    return np.asarray(np.abs(moduli).max(axis=(0, 1)))
