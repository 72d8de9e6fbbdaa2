"""What finite rotations add to the linear constraints, as array code at points.

A frame carries a node at the arm a from its reference point, to R (a + s). The slip s is what the
linear map gives the node beyond the rigid motion. So it is zero in a rigid body, and the linear
equations of a coupling hold in axes that turn with the reference.

A fit gives a reference point the rigid motion that is nearest to that of a face.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.following.rotations import beyond_linear, cross, moment, rotated
from gpuplast.backend.tracing.derivatives import as_root, jacobian, variables
from gpuplast.backend.tracing.elimination import solved

Constants = dict[str, Array]
OffsetLaw = Callable[[Namespace, Array, Constants], Array]
"""Gives some vectors (offsets, d, points) from the gauges (gauges, d, points)."""


class Offsets(NamedTuple):
    """One step of the map at finite strain: u += `spread` · law(`gauges` u). All is on the host."""

    law: OffsetLaw
    gauges: Any  # sparse: (points · gauges · d, size)
    spread: Any  # sparse: (size, points · offsets · d)
    constants: dict[str, HostArray]  # with the points last
    homes: HostArray  # a rank has the points whose home row it has
    is_in_matrix: bool = True  # whether its geometric stiffness is assembled, or only applied


# Frames. Their gauges are the reference's rotation and the slip.


def frame_offset(xp: Namespace, gauges: Array, constants: Constants) -> Array:
    turn, slip = gauges[0], constants["slips"] * gauges[1]
    return (beyond_linear(xp, turn, constants["arm"] + slip) + cross(xp, turn, slip))[None]


def frame_offset_in(xp: Namespace, gauges: Array, constants: Constants) -> Array:
    """The offset that is part of a displacement, from the gauges of that displacement."""
    turn, arm = gauges[0], constants["arm"]
    slip = rotated(xp, -turn, arm + cross(xp, turn, arm) + gauges[1]) - arm
    return frame_offset(xp, xp.stack([turn, slip]), constants)


def frame_moment(xp: Namespace, gauges: Array, constants: Constants, force: Array) -> Array:
    """The moment of a node's force about the present place of its reference."""
    arm = constants["arm"] + constants["slips"] * gauges[1]
    return moment(xp, rotated(xp, gauges[0], arm), force)


# Fits. The face's nodes have the weights w and the arms a from its centroid, and Σ w a·a = 1.
# Gauge j is Σ w a_j u, and the constant "inertia" has Σ w a_j a.


def fit_offsets(xp: Namespace, gauges: Array, constants: Constants) -> Array:
    """What the `turn` that fits adds to the linear fit: at the reference's lever, and in angle."""
    turn = constants["turn"]
    free = as_root(_angles(turn), lambda each: _misfit(xp, _vector(xp, each), gauges, constants))
    turn, axes = _vector(xp, free), _axes(xp, turn)
    twist: Array = sum(moment(xp, axis, gauge) for axis, gauge in zip(axes, gauges, strict=True))
    linear = (constants["compliance"] * twist[None]).sum(axis=1)
    return xp.stack([beyond_linear(xp, turn, constants["lever"]), turn - linear])


def improve_fit(xp: Namespace, gauges: Array, constants: Constants) -> None:
    """One iteration of Newton's method for the `turn`."""
    angles = variables(_angles(constants["turn"]))
    misfit = _misfit(xp, _vector(xp, angles), gauges, constants)
    change = solved(xp, jacobian(misfit, angles), misfit[:, None])[:, 0]
    constants["turn"][...] = _vector(xp, angles - change)


def judge_fit(xp: Namespace, gauges: Array, constants: Constants) -> None:
    """Make the `turn` NaN unless it is the best fit, so that the increment is cut back."""
    turn = constants["turn"]
    turned = xp.stack([rotated(xp, turn, axis) for axis in _axes(xp, turn)])
    overlap = (turned * (constants["inertia"] + gauges)).sum(axis=(0, 1))
    misfit = abs(_misfit(xp, turn, gauges, constants)).sum(axis=0)
    turn[...] = xp.where(misfit < 1e-9 * overlap, turn, np.nan)


def _misfit(xp: Namespace, turn: Array, gauges: Array, constants: Constants) -> Array:
    """Σ w R a × x, which is zero for the best fit (Kabsch 1976)."""
    pairs = zip(_axes(xp, turn), constants["inertia"] + gauges, strict=True)
    return _angles(sum(moment(xp, rotated(xp, turn, axis), column) for axis, column in pairs))


def _axes(xp: Namespace, like: Array) -> list[Array]:
    return [xp.zeros_like(like) + unit[:, None] for unit in np.eye(len(like))]


def _angles(turn: Array) -> Array:
    return turn[:1] if len(turn) == 2 else turn


def _vector(xp: Namespace, angles: Array) -> Array:
    return xp.concatenate([angles, xp.zeros_like(angles)]) if len(angles) == 1 else angles
