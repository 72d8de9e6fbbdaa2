"""Returns to planes in the space of principal stresses σ1 ≥ σ2 ≥ σ3, and their tangents."""

from typing import NamedTuple

from gpuplast.arrays import Array, Namespace
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY
from gpuplast.materials.principal import dyad


class Plane(NamedTuple):
    """The linear function major · σ1 − minor · σ3."""

    major: Array
    minor: Array


class Return(NamedTuple):
    """The principal stresses after a return mapping, and their derivatives."""

    values: Array  # (3, points)
    jacobian: Array  # (3, 3, points): ∂ values / ∂ principal strains
    guide: Array  # likewise, had the plane been square to the flow
    multiplier: Array = None
    relief: Array = None  # how far the values fall as the plane's limit falls by one


def to_pyramid(
    xp: Namespace, trial: Array, shear: Array, lame: Array, surface: Plane, limit: Array,
    flow: Plane, plastic: Array,
) -> Return:  # fmt: skip
    """Return to `surface` = `limit` or an edge of it, along `flow`. This knows no apex."""
    dilatant_stress = lame * (flow.major - flow.minor)
    resistance = dilatant_stress * (surface.major - surface.minor)
    resistance = resistance + 2 * shear * (surface.major * flow.major + surface.minor * flow.minor)
    overstress = surface.major * trial[0] - surface.minor * trial[2] - limit

    # A return to the face closes the gaps between the values. If one shuts, it ends on an edge.
    upper_gap, lower_gap = (trial[0] - trial[1]) / flow.major, (trial[1] - trial[2]) / flow.minor
    on_edge = plastic & (2 * shear * overstress / resistance > xp.minimum(upper_gap, lower_gap))
    upper, lower = on_edge & (upper_gap <= lower_gap), on_edge & (upper_gap > lower_gap)

    def merged(first: Array, second: Array, third: Array) -> Array:
        """Three values, with the two that meet on the point's edge replaced by their mean."""
        down, up = upper * (first - second) / 2, lower * (second - third) / 2
        return xp.stack([first - down, second + down - up, third + up])

    normal, along = merged(surface.major, 0.0, -surface.minor), merged(flow.major, 0.0, -flow.minor)
    stiff_flow, start = 2 * shear * along + dilatant_stress, merged(*trial)
    stiff_normal = 2 * shear * normal + lame * (surface.major - surface.minor)
    share = plastic / (normal * stiff_flow).sum(axis=0)
    multiplier = share * ((normal * start).sum(axis=0) - limit)
    units = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)]
    elastic = xp.stack([2 * shear * merged(*unit) + lame for unit in units])
    return Return(
        start - multiplier * stiff_flow,
        elastic - voigt.outer(share * stiff_flow, stiff_normal),
        elastic - voigt.outer(plastic / (along * stiff_flow).sum(axis=0) * stiff_flow, stiff_flow),
        multiplier,
        share * stiff_flow,
    )


def cut_off(
    xp: Namespace, trial: Array, shear: Array, lame: Array, top: Array, corner: Array
) -> Return:
    """Return to the tension cut-off σ1 = `top`, which meets the pyramid at σ3 = `corner`."""
    # The plastic change of volume, with one, two or three values on the cut-off.
    excess = trial - top
    dilation = xp.maximum(
        excess[0] / (2 * shear + lame), (excess[0] + excess[1]) / (2 * shear + 2 * lame)
    )
    dilation = xp.maximum(dilation, excess.sum(axis=0) / (2 * shear + 3 * lame))
    free = trial - lame * dilation
    is_cornered = free[2] < corner
    middle = trial[1] - lame / (2 * shear + 2 * lame) * (excess[0] + trial[2] - corner)
    second = xp.where(is_cornered, middle, free[1])
    values = xp.stack([top + 0 * second, second, free[2]])
    loose = 1.0 * ((values < top) & (values > corner))
    coupling = lame * 2 * shear / (2 * shear + lame * (3 - loose.sum(axis=0)))
    jacobian = voigt.outer(coupling * loose, loose)
    for k in range(3):
        jacobian[k, k] += 2 * shear * loose[k]
    return Return(xp.minimum(xp.maximum(values, corner), top), jacobian, jacobian)


def either(xp: Namespace, condition: Array, first: Return, second: Return) -> Return:
    return Return(*(xp.where(condition, a, b) for a, b in zip(first[:3], second[:3], strict=True)))


def in_axes(values: Array, projections: list[Array]) -> Array:
    return values[0] * projections[0] + values[1] * projections[1] + values[2] * projections[2]


def tangent_of(
    xp: Namespace, jacobian: Array, values: Array, trial: Array, directions: Array, shear: Array,
    components: int,
) -> Array:  # fmt: skip
    """The tangent ∂σ/∂ε of a return that keeps the principal directions."""
    projections = [dyad(xp, v, v, components) for v in directions]
    result = voigt.outer(projections[0], in_axes(jacobian[0], projections))
    for k in (1, 2):
        result += voigt.outer(projections[k], in_axes(jacobian[k], projections))
    # The directions turn, which shears each pair in the ratio of its gap to the trial gap.
    noise = 1e-8 * (abs(trial[0]) + abs(trial[2]))
    for i, j in ((0, 1), (1, 2), (0, 2)):
        gap, pair = trial[i] - trial[j], dyad(xp, directions[i], directions[j], components)
        ratio = xp.clip((values[i] - values[j]) / xp.maximum(gap, TINY), 0.0, 1.0)
        limit = jacobian[i, i] + jacobian[j, j] - jacobian[i, j] - jacobian[j, i]
        result += voigt.outer(xp.where(gap > noise, 4 * shear * ratio, limit) * pair, pair)
    return result
