"""The places of grid points, in whatever coordinate system they are given."""

from collections.abc import Mapping

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.io.meshes.frames import Frame, frame_by_z_and_x, from_cylindrical
from gpuplast.io.meshes.nastran.cards import Cards

KINDS = ("CORD2R", "CORD2C", "CORD2S")
_DEEPEST = 100


def basic_points(cards: Cards, named: Mapping[str, HostArray]) -> HostArray:
    grids = named["GRID"]
    points, numbers = cards.reals(grids, range(2, 5)), cards.integers(grids, 1)
    if "GRDSET" in named:
        numbers[~cards.is_given(grids, 1)] = cards.integers(named["GRDSET"], 1)[-1]
    systems = _Systems(cards, named)
    for number, rows in rows_by_value(numbers):
        points[rows] = systems.to_basic(number, points[rows], grids[rows[0]])
    return points


class _Systems:
    def __init__(self, cards: Cards, named: Mapping[str, HostArray]) -> None:
        self._cards = cards
        self._defined = {
            number: (kind, card)
            for kind in KINDS
            if kind in named
            for number, card in zip(
                cards.integers(named[kind], 0).tolist(), named[kind], strict=True
            )
        }
        self._frames: dict[int, Frame] = {}

    def to_basic(self, number: int, points: HostArray, user: int, depth: int = 0) -> HostArray:
        """Convert points from the system `number` to the basic one.

        `user` is the card naming it.
        """
        if not number:
            return points
        if number not in self._defined or depth > _DEEPEST:
            raise self._cards.error(
                user,
                f"no CORD2R, CORD2C or CORD2S leads from the local system {number} "
                "to the basic one",
                "Export the nodes in the basic system.",
            )
        kind, card = self._defined[number]
        if number not in self._frames:
            rows = np.array([card])
            given, parent = self._cards.reals(rows, range(2, 11)), self._cards.integers(rows, 1)
            origin, on_z, in_xz = self.to_basic(
                int(parent[0]), given.reshape(3, 3), card, depth + 1
            )
            if not (frame := frame_by_z_and_x(origin, on_z - origin, in_xz - origin)):
                raise self._cards.error(card, "the three points of this system lie on one line")
            self._frames[number] = frame
        if kind == "CORD2S":
            radius, from_z, around = points[:, 0], np.radians(points[:, 1]), points[:, 2]
            points = np.column_stack([radius * np.sin(from_z), around, radius * np.cos(from_z)])
        return self._frames[number].placed(points if kind == "CORD2R" else from_cylindrical(points))
