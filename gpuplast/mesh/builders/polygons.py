"""Checking the polygons that a 2D body is drawn with, and closing the gaps that rounding leaves."""

from collections.abc import Mapping

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, chunks
from gpuplast.errors import InputError, log, under_key
from gpuplast.formula import position

_ROUNDING = 1e-4  # of the drawing's size: a corner on a sloping edge is given with few digits
_SLIT = 1e-2  # of the length of an edge: a gap beside it that is narrower does not show in a plot


def checked_polygons(given: object) -> dict[str, HostArray]:
    """The corners (n, 2) of each named polygon. None crosses or touches itself."""
    if not (isinstance(given, Mapping) and given):
        raise InputError("give corners by name, as in { clay = [[0, 0], [9, 0], [0, 5]] }.")
    polygons = {}
    for name, listed in given.items():
        with under_key(checks.text(name, "")):
            corners = [checks.number_list(each, "", [2]) for each in checks.items(listed, "")]
            polygons[name] = _simple(np.reshape(corners, (-1, 2)))
    return polygons


def snapped(polygons: Mapping[str, HostArray]) -> dict[str, HostArray]:
    """The polygons, where each corner that nearly lies on another's outline is a corner of both."""
    from scipy.spatial import KDTree

    corners = np.vstack(list(polygons.values()))
    shortest = min(np.linalg.norm(_edges(each), axis=1).min() for each in polygons.values())
    reach = min(_ROUNDING * float(np.linalg.norm(np.ptp(corners, axis=0))), shortest / 10)
    first_near = np.array(list(map(min, KDTree(corners).query_ball_point(corners, reach))))
    ends = np.cumsum(list(map(len, polygons.values())))[:-1]
    return {
        name: _with_corners(corners[numbers], corners[np.setdiff1d(first_near, numbers)], reach)
        for name, numbers in zip(polygons, np.split(first_near, ends), strict=True)
    }


def warn_of_slits(polygons: Mapping[str, HostArray]) -> None:
    """A corner that just misses another polygon leaves a slit, which carries nothing."""
    corners = np.vstack(list(polygons.values()))
    owners = np.repeat(list(polygons), list(map(len, polygons.values())))
    slack = 1e-9 * float(np.ptp(corners, axis=0).max())
    for name, outline in polygons.items():
        edges, others = _edges(outline), np.flatnonzero(owners != name)
        for chunk in chunks(len(others), 256):
            shares, gaps = _feet(corners[others[chunk]], outline)
            rows, sides = np.nonzero(gaps < _SLIT * np.linalg.norm(edges, axis=1))
            near = others[chunk][rows]
            between = (
                corners[near] + outline[sides] + shares[rows, sides, None] * edges[sides]
            ) / 2
            is_open = ~np.any([_covers(each, between, slack) for each in polygons.values()], axis=0)
            if is_open.any():
                first = is_open.argmax()
                log.warning(
                    "The corner of %r at %s misses %r by %.3g, which leaves an open slit between "
                    "them. If they are to be joined there, give both the same corner.",
                    str(owners[near[first]]),
                    position(corners[near[first]], slack),
                    name,
                    gaps[rows[first], sides[first]],
                )
                return


def _covers(corners: HostArray, points: HostArray, slack: float) -> HostArray:
    """Whether each point lies in the polygon, which then winds round it, or on its outline."""
    arms = corners - points[:, None]
    following = np.roll(arms, -1, axis=1)
    turn = np.arctan2(_cross(arms, following), (arms * following).sum(axis=2)).sum(axis=1)
    return np.asarray((abs(turn) > np.pi) | (_feet(points, corners)[1].min(axis=1) <= slack))


def _edges(corners: HostArray) -> HostArray:
    return np.asarray(np.roll(corners, -1, axis=0) - corners)


def _feet(points: HostArray, corners: HostArray) -> tuple[HostArray, HostArray]:
    """How far along each edge each point's nearest place lies, from 0 to 1, and how far off."""
    edges, arms = _edges(corners), points[:, None] - corners
    shares = ((arms * edges).sum(axis=2) / (edges**2).sum(axis=1)).clip(0, 1)
    return shares, np.linalg.norm(arms - shares[..., None] * edges, axis=2)


def _with_corners(corners: HostArray, others: HostArray, reach: float) -> HostArray:
    """The polygon with those of the `others` that are within `reach` of its edges."""
    points, places = [corners], [np.arange(len(corners), dtype=float)]
    for chunk in chunks(len(others), 256):
        shares, distances = _feet(others[chunk], corners)
        near = np.flatnonzero(distances.min(axis=1) <= reach)
        edges = distances[near].argmin(axis=1)
        points.append(others[chunk][near])
        places.append(edges + shares[near, edges])
    return np.vstack(points)[np.argsort(np.concatenate(places), kind="stable")]


def _simple(corners: HostArray) -> HostArray:
    """The corners without those that repeat the next, as a last one may repeat the first."""
    slack = 1e-9 * float(np.ptp(corners, axis=0).max()) if len(corners) else 0.0
    corners = corners[np.linalg.norm(_edges(corners), axis=1) > slack]
    if len(corners) < 3:
        raise InputError("it has no area. Give three corners or more.")
    numbers, edges = np.arange(len(corners)), _edges(corners)
    for chunk in chunks(len(corners), 256):
        steps = (numbers[chunk, None] - numbers) % len(corners)  # from each edge's start
        touches = (_feet(corners[chunk], corners)[1] <= slack) & (steps > 1)
        arms, turns = corners - corners[chunk, None], _cross(edges[chunk, None], edges)
        along = np.array([_cross(arms, edges), _cross(arms, edges[chunk, None])]) * np.sign(turns)
        crosses = ((along > 0) & (along < abs(turns))).all(axis=0)
        crosses &= (steps > 1) & (steps < len(corners) - 1)
        if (touches | crosses).any():
            row, edge = np.argwhere(touches | crosses)[0]
            share = along[0, row, edge] / abs(turns[row, edge]) if crosses[row, edge] else 0.0
            place = position(corners[chunk][row] + share * edges[chunk][row], slack)
            raise InputError(
                f"it crosses or touches itself at {place}. List its corners in order round it."
            )
    return np.asarray(corners)


def _cross(first: HostArray, second: HostArray) -> HostArray:
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])
