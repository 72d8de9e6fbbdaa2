"""Holding a material's tangent to finite differences."""

import numpy as np
from numpy.typing import ArrayLike

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.formula import at_origin
from gpuplast.materials.base import Material
from gpuplast.materials.wrappers.preparation import prepared


def tangent_error(
    material: Material, strain: ArrayLike, step: float = 1e-6, *, time_step: float = 1.0,
    temperature: float | None = None,
) -> float:  # fmt: skip
    """How far the tangent is from central differences, relative to the elastic stiffness.

    `strain` is a path (steps, 4 or 6), or many paths (steps, 4 or 6, paths). The largest error
    along it is returned: about 1e-8 for a right tangent, unless a step ends on a kink.
    Each step takes the `time_step`, at the `temperature`.
    """
    path = np.asarray(strain, dtype=float)
    if path.ndim not in (2, 3) or path.shape[1] not in (4, 6):
        raise InputError(f"the shape is {path.shape}. Give rows of 4 or 6 components.", "strain")
    return float(tangent_errors(material, np.atleast_3d(path), step, time_step, temperature).max())


def tangent_errors(
    material: Material, path: HostArray, step: float, time_step: float = 1.0,
    temperature: float | None = None,
) -> HostArray:  # fmt: skip
    """The errors (steps, paths) of which `tangent_error` gives the largest."""
    material = prepared(
        material, at_origin, dimension=path.shape[1] // 2,
        temperature=None if temperature is None else checks.number(temperature, "temperature"),
    )  # fmt: skip
    material = material._in_step(time_step)
    state, errors = material.initial_state(np, *path.shape[1:]), []
    size = step * np.abs(path).max()
    for current in path:
        response = material.update(np, current, state)
        differences = [
            material.update(np, current + nudge[:, None], state).stress
            - material.update(np, current - nudge[:, None], state).stress
            for nudge in size * np.eye(len(current))
        ]
        elastic = material.elastic_tangent(np, len(current))
        # The solver takes the elastic tangent wherever a point is not marked as plastic.
        used = np.where(response.plastic, response.tangent(), elastic)
        misfit = np.abs(used - np.stack(differences, axis=1) / (2 * size))
        errors.append(misfit.max(axis=(0, 1)) / elastic.max())
        state = response.state
    return np.array(errors)
