"""How a picture shows a body: the cut through it, and the way to the eye."""

import re

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.mesh.mesh import Mesh


def depths_behind(cut: str, mesh: Mesh) -> HostArray:
    """The depth of each node behind a cut: positive where the inequality `cut` holds."""
    sides = re.split("([<>])=?", checks.text(cut, "cut"))
    if len(sides) != 3 or re.search(r"\b(and|or|not)\b|=", sides[0] + sides[2]):
        raise InputError(f'{cut!r} is not one inequality. Write what stays, as in "x < 5".', "cut")
    with under_key("cut"):
        left, right = (evaluate(side.strip(), mesh.points) for side in sides[::2])
    depths = left - right if sides[1] == ">" else right - left
    if not depths.max() > 0:
        raise InputError(f"{cut!r} holds nowhere in the mesh. Write the side that stays.", "cut")
    return depths


def way_to_eye(view: object, mesh: Mesh) -> HostArray:
    if mesh.dimension == 2:
        raise InputError("a plane model is seen from the front. Leave this out.", "view")
    if not any(way := checks.number_list(view, "view", [3])):
        raise InputError("it is zero. Give the way to the eye, such as [1, 1, 2].", "view")
    return np.asarray(np.divide(way, max(map(abs, way))))
