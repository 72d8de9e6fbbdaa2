"""Triangles and lines in an image, with what is hidden left out.

A vertex is its column, its row and its nearness to the eye. A pixel holds red, green, blue and
opacity, from its lowest byte up.
"""

from typing import Any

from gpuplast.backend.cpu.compiler import Array, call, kernel
from gpuplast.backend.cpu.compiler.values import DOUBLE, INTEGER

_EDGE = -1e-9  # a pixel on the edge between two triangles must not fall through


def _floor(number: Any) -> Any:
    return call("fptosi.sat.i64.f64", INTEGER, call("floor.f64", DOUBLE, number))


@kernel
def _span(vertices: Array, corners: Array, axis: int, first: int, end: int) -> tuple[int, int]:
    a, b, c = [vertices[corners[k], axis] for k in range(3)]
    return max(-_floor(-min(a, min(b, c))), first), min(_floor(max(a, max(b, c))) + 1, end)


@kernel
def fill(
    task: int, rows: int, vertices: Array, triangles: Array, shades: Array, lights: Array,
    palette: Array, nearness: Array, image: Array,
) -> None:  # fmt: skip
    """Draw the triangles in a task's band of `rows` rows.

    A shade is a place in `palette`, and a light is from 0 to 256.
    """
    for number in range(len(triangles)):
        corners = triangles[number]
        top, bottom = _span(vertices, corners, 1, task * rows, min((task + 1) * rows, len(image)))
        if top >= bottom:
            continue
        left, right = _span(vertices, corners, 0, 0, image.shape[1])
        x, y, z = [[vertices[corners[k], axis] for k in range(3)] for axis in range(3)]
        scale = 1.0 / ((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0]))
        for row in range(top, bottom):
            for column in range(left, right):
                u = ((column - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (row - y[0])) * scale
                v = ((x[1] - x[0]) * (row - y[0]) - (column - x[0]) * (y[1] - y[0])) * scale
                w = 1.0 - u - v
                near = w * z[0] + u * z[1] + v * z[2]
                if u >= _EDGE and v >= _EDGE and w >= _EDGE and near > nearness[row, column]:
                    shade = w * shades[corners[0]] + u * shades[corners[1]] + v * shades[corners[2]]
                    colour = palette[min(max(_floor(shade), 0), len(palette) - 1)]
                    red_and_blue = (colour & 0xFF00FF) * lights[number] >> 8 & 0xFF00FF
                    green = (colour & 0xFF00) * lights[number] >> 8 & 0xFF00
                    nearness[row, column], image[row, column] = (
                        near,
                        red_and_blue | green | -1 << 24,
                    )


@kernel
def stroke(
    _: int, vertices: Array, segments: Array, radius: float, colour: int,
    nearness: Array, image: Array,
) -> None:  # fmt: skip
    """Draw the segments. A point of one leaves a disc, unless all pixels around it are nearer."""
    height, width = image.shape
    for number in range(len(segments)):
        start, end = vertices[segments[number, 0]], vertices[segments[number, 1]]
        x, y = end[0] - start[0], end[1] - start[1]
        count = min(_floor(max(max(x, -x), max(y, -y))) + 2, 8 * (height + width))
        for step in range(count + 1):
            at = [start[axis] + (end[axis] - start[axis]) * step / count for axis in range(3)]
            column, row, shows = _floor(at[0] + 0.5), _floor(at[1] + 0.5), False
            if 0 < column < width - 1 and 0 < row < height - 1:
                for i in range(-1, 2):
                    for j in range(-1, 2):
                        shows |= nearness[row + i, column + j] <= at[2]
            reach = _floor(radius) + 1 if shows else -1
            for i in range(max(row - reach, 0), min(row + reach + 1, height)):
                for j in range(max(column - reach, 0), min(column + reach + 1, width)):
                    if (i - at[1]) * (i - at[1]) + (j - at[0]) * (j - at[0]) <= radius * radius:
                        image[i, j] = colour
