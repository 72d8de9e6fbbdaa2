"""Quadrature rules on the reference cells, named by their number of points."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import permutations
from math import sqrt

import numpy as np

from gpuplast.arrays import HostArray


@dataclass(frozen=True, eq=False)
class Rule:
    points: HostArray  # (points, dimension)
    weights: HostArray  # (points,)

    def __len__(self) -> int:
        return len(self.weights)


def _three(a: float) -> tuple[float, ...]:
    return (a, a, 1 - 2 * a)


def _four(a: float) -> tuple[float, ...]:
    return (a, a, a, 1 - 3 * a)


_KEAST = (1 + sqrt(5 / 14)) / 4
# Each orbit is a point in barycentric coordinates, and the weight of each of its permutations.
_SIMPLEX_ORBITS: dict[tuple[str, int], list[tuple[tuple[float, ...], float]]] = {
    ("tri", 1): [((1 / 3,) * 3, 1 / 2)],
    ("tri", 3): [(_three(1 / 6), 1 / 6)],
    ("tri", 7): [  # Radon's, of degree 5
        ((1 / 3,) * 3, 9 / 80),
        (_three((6 - sqrt(15)) / 21), (155 - sqrt(15)) / 2400),
        (_three((6 + sqrt(15)) / 21), (155 + sqrt(15)) / 2400),
    ],
    ("tet", 1): [((1 / 4,) * 4, 1 / 6)],
    ("tet", 4): [(_four((5 - sqrt(5)) / 20), 1 / 24)],
    ("tet", 11): [  # Keast's, of degree 4; its negative weight can make a tangent indefinite
        ((1 / 4,) * 4, -74 / 5625),
        (_four(1 / 14), 343 / 45000),
        ((_KEAST, _KEAST, 0.5 - _KEAST, 0.5 - _KEAST), 28 / 1125),
    ],
}
# By the size of a wedge's rule: the points in the triangle, and along the axis.
_WEDGE_FACTORS = {2: (1, 2), 6: (3, 2), 9: (3, 3), 21: (7, 3)}
_TENSOR_DIMENSION = {"quad": 2, "hex": 3}


@cache
def rule(shape: str, size: int) -> Rule:
    """The rule of `size` points on a line, tri, quad, tet, wedge or hex."""
    if shape == "line":
        points, weights = np.polynomial.legendre.leggauss(size)
        return Rule(points[:, None], weights)
    if shape == "wedge":
        across, along = _WEDGE_FACTORS[size]
        return _product(rule("tri", across), rule("line", along))
    if shape in _TENSOR_DIMENSION:
        dimension = _TENSOR_DIMENSION[shape]
        return reduce(_product, [rule("line", round(size ** (1 / dimension)))] * dimension)
    samples = [
        (barycentric[1:], weight)
        for orbit, weight in _SIMPLEX_ORBITS[shape, size]
        for barycentric in sorted(set(permutations(orbit)))
    ]
    return Rule(np.array([point for point, _ in samples]), np.array([w for _, w in samples]))


def _product(first: Rule, second: Rule) -> Rule:
    points = np.hstack(
        [np.tile(first.points, (len(second), 1)), np.repeat(second.points, len(first), axis=0)]
    )
    return Rule(points, np.outer(second.weights, first.weights).ravel())
