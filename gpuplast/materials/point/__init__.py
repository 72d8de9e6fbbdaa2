"""A material at a single point, on the host: for calibrating it, and for checking a new one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import ConvergenceError, InputError
from gpuplast.formula import evaluate
from gpuplast.materials.base import Material, Response, State
from gpuplast.materials.voigt import COMPONENTS


@dataclass(frozen=True, eq=False)
class PointHistory:
    """The history of one material point, with a row for each step.

    Columns are xx, yy, zz, xy, yz, zx, with engineering shear strains.
    """

    strain: HostArray
    stress: HostArray
    state: dict[str, HostArray]


def drive_point(
    material: Material,
    strain: Mapping[str, ArrayLike] | None = None,
    stress: Mapping[str, ArrayLike] | None = None,
) -> PointHistory:
    """Take a point along a path, given by component as in `strain={"xx": values}`.

    A component that is given neither way has zero stress. A single number is held throughout.
    """
    strain, stress = strain or {}, stress or {}
    given = [checks.choice(name, "component", COMPONENTS) for name in [*strain, *stress]]
    if not given or len(set(given)) < len(given):
        raise InputError("give one component at least, and each as a strain or a stress, not both.")
    columns = [np.asarray({**strain, **stress}.get(name, 0), dtype=float) for name in COMPONENTS]
    if len({column.shape for column in columns} - {()}) > 1 or max(map(np.ndim, columns)) > 1:
        raise InputError("the paths differ in length. Give each component one value per step.")
    targets = np.column_stack(np.broadcast_arrays(*columns))
    unknown = np.array([name not in strain for name in COMPONENTS])

    material = _at_origin(material)
    state, current = material.initial_state(np, 6, 1), np.zeros(6)
    strains, responses = [], []
    for target in targets:
        current, response = _step(material, state, current, target, unknown)
        state = response.state
        strains.append(current)
        responses.append(response)
    return PointHistory(
        np.array(strains),
        np.array([response.stress[:, 0] for response in responses]),
        {name: np.array([r.state[name][..., 0] for r in responses]) for name in state},
    )


def strain_at_stress(material: Material, stress: HostArray) -> HostArray:
    """The strain at which a prepared material, in its initial state, has that stress."""
    return np.asarray(material.elastic_strain(stress))


def tangent_error(material: Material, strain: ArrayLike, step: float = 1e-6) -> float:
    """How far the tangent is from central differences, relative to the elastic stiffness.

    `strain` is a path (steps, 4 or 6), or many paths (steps, 4 or 6, paths). The largest error
    along it is returned: about 1e-8 for a right tangent, unless a step ends on a kink.
    """
    path = np.asarray(strain, dtype=float)
    if path.ndim not in (2, 3) or path.shape[1] not in (4, 6):
        raise InputError(f"the shape is {path.shape}. Give rows of 4 or 6 components.", "strain")
    return float(tangent_errors(material, np.atleast_3d(path), step).max())


def tangent_errors(material: Material, path: HostArray, step: float) -> HostArray:
    """The errors (steps, paths) of which `tangent_error` gives the largest."""
    material = _at_origin(material)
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


def _at_origin(material: Material) -> Material:
    return material.evaluated(lambda value: evaluate(value, np.zeros((1, 3))))


def _step(
    material: Material, state: State, strain: HostArray, target: HostArray, unknown: HostArray
) -> tuple[HostArray, Response]:
    """Newton's method on the `unknown` strains, with an elastic first iteration."""
    elastic = material.elastic_tangent(np, 6)[..., 0]
    stress = material.update(np, strain[:, None], state).stress[:, 0]
    change = np.where(unknown, 0, target - strain)
    strain, stress, tangent = strain + change, stress + elastic @ change, elastic
    scale = np.abs(stress).max() + np.abs(target * unknown).max() + 1e-3 * elastic[0] @ abs(strain)
    for _ in range(100):
        stiffness = (tangent + 1e-12 * elastic)[np.ix_(unknown, unknown)]
        strain[unknown] += np.linalg.solve(stiffness, (target - stress)[unknown])
        response = material.update(np, strain[:, None], state)
        stress, tangent = response.stress[:, 0], response.tangent()[..., 0]
        if np.abs((target - stress) * unknown).max() <= 1e-12 * scale:
            return strain, response
    raise ConvergenceError(
        "the point finds no strain for the stress that is asked. "
        "Keep the stress within the material's strength, or take smaller steps."
    )
