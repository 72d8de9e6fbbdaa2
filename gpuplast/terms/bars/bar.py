"""A bar as the user writes it, and its checked numbers."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.errors import InputError
from gpuplast.mesh import Mesh
from gpuplast.model.relations import Constraint

_ROUNDING = 1e-3  # a free length that is this close to the bar's length is all of it


@dataclass(frozen=True, eq=False)
class Bar(Constraint):
    """A straight bar with the axial `stiffness` EA, from the point `from_` to the point `to`.

    It yields at the force `strength`, and slips at the force per length `bond`. Its first
    `free_length` is unbonded, and fixed to the body at `from_`. A jack brings that to the force
    `prestress` over the bar's first stage, and then it is locked off. With `compression=False` it
    goes slack instead of pushing. In 2D, such bars lie side by side at `spacing`.
    """

    from_: Sequence[float]
    to: Sequence[float]
    stiffness: float
    _: KW_ONLY
    strength: float | None = None
    bond: float | None = None
    free_length: float | None = None
    prestress: float = 0.0
    spacing: float | None = None
    compression: bool = True

    _table: ClassVar[str] = "bar"


class CheckedBar(NamedTuple):
    """The numbers of one bar. A limit that is not given is infinite."""

    start: HostArray
    direction: HostArray
    length: float
    stiffness: float
    strength: float
    bond: float
    free_length: float
    has_head: bool  # whether it is fixed to the body at its start
    prestress: float
    copies: float  # of the bars that it stands for
    can_push: bool

    @property
    def bonded_length(self) -> float:
        return self.length - self.free_length


def checked_bar(bar: Bar, mesh: Mesh, kinematics: Kinematics) -> CheckedBar:
    start, end = (
        np.array(checks.number_list(point, key, [mesh.dimension]))
        for key, point in (("from", bar.from_), ("to", bar.to))
    )
    length = float(np.linalg.norm(end - start))
    if length <= mesh.slack:
        raise InputError("the bar ends where it starts. Give two different points.", "to")
    strength, bond = (
        math.inf if limit is None else checks.positive(limit, key)
        for key, limit in (("strength", bar.strength), ("bond", bar.bond))
    )
    checked = CheckedBar(
        start=start,
        direction=(end - start) / length,
        length=length,
        stiffness=checks.positive(bar.stiffness, "stiffness"),
        strength=strength,
        bond=bond,
        free_length=_free_length(bar, length),
        has_head=bar.free_length is not None,
        prestress=checks.number(bar.prestress, "prestress"),
        copies=_count(bar, start, end, mesh, kinematics),
        can_push=checks.flag(bar.compression, "compression"),
    )
    if bar.bond is not None and not checked.bonded_length:
        raise InputError(
            "the whole bar is free, and so fixed at both ends. Shorten free_length, or remove "
            "this key.",
            "bond",
        )
    if checked.prestress:
        _check_prestress(checked)
    return checked


def _free_length(bar: Bar, length: float) -> float:
    free = 0.0 if bar.free_length is None else checks.number(bar.free_length, "free_length")
    if not 0 <= free <= (1 + _ROUNDING) * length:
        raise InputError(
            f"{free:g} is out of range. Give from 0 to the bar's length, {length:.6g}.",
            "free_length",
        )
    return length if free >= (1 - _ROUNDING) * length else free


def _count(bar: Bar, start: HostArray, end: HostArray, mesh: Mesh, kinematics: Kinematics) -> float:
    """How many bars lie in the model's thickness, or round its axis."""
    is_on_axis = kinematics.axisymmetric and max(start[0], end[0]) <= mesh.slack
    if bar.spacing is not None and (mesh.dimension == 3 or is_on_axis):
        where = "on the axis" if is_on_axis else "in 3D"
        raise InputError(f"a bar {where} stands for itself alone. Remove this key.", "spacing")
    if mesh.dimension == 3 or is_on_axis:
        return 1.0
    if bar.spacing is None and kinematics.kind == "plane-stress":
        return 1.0
    spacing = 1.0 if bar.spacing is None else checks.positive(bar.spacing, "spacing")
    if not kinematics.axisymmetric:
        return kinematics.depth / spacing
    if start[0] <= mesh.slack:
        raise InputError(
            "the spacing of a ring of bars is measured at this point, which is on the axis. Swap "
            "the two ends.",
            "from",
        )
    return float(kinematics.depth * start[0] / spacing)


def _check_prestress(bar: CheckedBar) -> None:
    size = abs(bar.prestress)
    if not bar.free_length:
        complaint = "a bar that is bonded all along cannot be stressed. Give it a free_length."
    elif size > bar.strength:
        complaint = f"{size:g} is above the strength, {bar.strength:g}. Lower it."
    elif bar.bonded_length and size >= (capacity := bar.bond * bar.bonded_length):
        complaint = (
            f"{size:g} would pull the bar out: the bond carries {capacity:.6g} over the bonded "
            f"length of {bar.bonded_length:.6g}. Lower it, or lengthen the bar."
        )
    elif bar.prestress < 0 and not bar.can_push:
        complaint = "it is a compression, which this bar does not carry. Give a tension."
    else:
        return
    raise InputError(complaint, "prestress")
