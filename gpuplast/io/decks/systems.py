"""*ORIENTATION and *TRANSFORM, as the keys `axes` and `cylinder`."""

from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.axes import local_axes
from gpuplast.errors import InputError, log
from gpuplast.io.decks.audit import number
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.nodes import placed
from gpuplast.io.meshes.abaqus.scope import Scope


class System(NamedTuple):
    """A system of local axes, given by at most one of its fields."""

    axes: Any = None
    cylinder: Any = None

    def at(self, points: HostArray) -> HostArray:
        return local_axes(self.axes, self.cylinder, points)


GLOBAL = System()
_SYSTEMS = ("RECTANGULAR", "CYLINDRICAL")


def transform_of(keyword: Keyword) -> System:
    row = next(keyword.placed_rows(), [])
    points = np.reshape([number(keyword, row, k) for k in range(6)], (2, 3))
    return _checked(keyword, points, is_cylinder=keyword.choice("TYPE", ("R", "C")) == "C")


def orientation_of(assembly: Assembly, scope: Scope, user: Keyword) -> System:
    """The *ORIENTATION that a keyword names. One in a part moves with the part's instance."""
    if not user.options.get("ORIENTATION"):
        return GLOBAL
    scope, keyword = assembly.definition(scope, user, "ORIENTATION", "ORIENTATION")
    keyword.choice("DEFINITION", ("COORDINATES",))
    is_cylinder = keyword.choice("SYSTEM", _SYSTEMS) == "CYLINDRICAL"
    first, turn = [*keyword.placed_rows(), [], []][:2]
    if len(first) == 1:
        raise keyword.error("an orientation from a *DISTRIBUTION is not supported", "")
    points = np.reshape([number(keyword, first, k) for k in range(9)], (3, 3))
    if scope in assembly.placements:
        points = placed(points, assembly.placements[scope])
    system = _checked(keyword, points[:2] - points[2] * (not is_cylinder), is_cylinder)
    if not (angle := np.radians(number(keyword, turn, 1))):
        return system
    if is_cylinder or (axis := number(keyword, turn, 0)) not in (1.0, 2.0, 3.0):
        raise keyword.error("this further rotation of the axes is not supported", "")
    rows, plane = (
        system.at(np.zeros((1, 3)))[0].copy(),
        [int(axis) % 3, int(axis + 1) % 3],
    )
    rows[plane] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] @ rows[plane]
    return _checked(keyword, rows[:2], is_cylinder=False)


def warn_of_origin(orientation: Keyword) -> None:
    """Warn of the third point of a rectangular *ORIENTATION, which only Abaqus has."""
    row = next(orientation.placed_rows(), [])
    is_rectangular = orientation.choice("SYSTEM", _SYSTEMS) == "RECTANGULAR"
    if is_rectangular and any(number(orientation, row, k) for k in range(6, 9)):
        log.warning(
            "%s has a third point. That is the origin of the other two here, as in Abaqus. ccx "
            "passes it over, so the results differ. Subtract it from the other two.",
            orientation.place,
        )


def _checked(keyword: Keyword, points: Any, is_cylinder: bool) -> System:
    rows = tuple(map(tuple, points.tolist()))
    system = System(cylinder=rows) if is_cylinder else System(rows)
    try:
        system.at(np.zeros((1, 3)))
    except InputError:
        raise keyword.error("its two points fix no axes", "Correct them.") from None
    return system
