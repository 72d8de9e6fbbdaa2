"""The units and axes in which a model is given."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Frame:
    """Features speak of the plain frame: metres, kilopascals, x along the ground and h upwards.

    In 3D, w runs across. The frame turns all that into the model's own numbers.
    """

    dimension: int
    length: float = 1.0  # a metre
    stress: float = 1.0  # a kilopascal
    corner: tuple[float, float, float] = (0.0, 0.0, 0.0)  # x, w and h of the model, in metres
    angle: float = 0.0  # by which the model is turned from x towards h

    @property
    def turn(self):
        cosine, sine = math.cos(self.angle), math.sin(self.angle)
        if self.dimension == 2:
            return np.array([[cosine, -sine], [sine, cosine]])
        return np.array([[cosine, 0, -sine], [0, 1, 0], [sine, 0, cosine]])

    @property
    def support_axes(self):
        """The `axes` in which a support's ux is along the ground."""
        return self.turn.T[:-1].tolist() if self.angle else None

    def vector(self, x, h, scale=1.0):
        return (scale * self.turn @ self._coordinates(x, 0.0, h)).tolist()

    def points(self, plain):
        return self.length * (plain + self._coordinates(*self.corner)) @ self.turn.T

    def place(self, x, h):
        """A point, which in 3D lies halfway across."""
        return self.points(self._coordinates(x, 1.0, h)).tolist()

    def level(self, h):
        """The height of water that stands at h."""
        return self.length * (self.corner[2] + h)

    def plain(self, points):
        """The plain coordinates of the model's points, without round-off."""
        return (points @ self.turn / self.length - self._coordinates(*self.corner)).round(5)

    def field(self, function):
        """The field with the values of `function(x, h)`."""

        def values(*coordinates):
            plain = self.plain(np.column_stack(coordinates[: self.dimension]))
            return function(plain[:, 0], plain[:, -1])

        return values

    def where(self, condition):
        """The selection where `condition(x, h)` holds."""
        return self.field(condition)

    def front_and_back(self, *coordinates):
        """The selection of the faces w = 0 and w = 2 of a solid."""
        return np.isin(self.plain(np.column_stack(coordinates))[:, 1], (0, 2))

    def _coordinates(self, x, w, h):
        return np.array([x, h] if self.dimension == 2 else [x, w, h], dtype=float)
