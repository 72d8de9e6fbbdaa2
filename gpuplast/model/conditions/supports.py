"""Supports, which prescribe displacements."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from gpuplast.arrays import HostArray
from gpuplast.formula import Field
from gpuplast.mesh.selection import Selection
from gpuplast.model.amplitudes import TabularAmplitude

STARTS = ("in-place", "ramp", "sudden")
"""The values of a support's `start`."""


@dataclass(frozen=True)
class Support:
    """Prescribes displacements, scaled like a load. With a `name`, it reports its reaction.

    A value may be an array, with an entry for each node of the mesh. Supports must agree where they
    overlap, unless the later one `adds` its values. A reference point also has rotations.
    With `axes` or a `cylinder`, the directions are those: radial, tangential and axial for that.

    It acts in its `stages`, by default all. Its values count from where it finds the nodes, unless
    `start` is "ramp" or "sudden": then they are totals, reached over the stage or at once.
    """

    on: Selection
    _: KW_ONLY
    ux: Field | HostArray | None = None
    uy: Field | HostArray | None = None
    uz: Field | HostArray | None = None
    name: str | None = None
    path: Sequence[float] | TabularAmplitude | None = None
    adds: bool = False
    rx: Field | None = None
    ry: Field | None = None
    rz: Field | None = None
    axes: Any = None
    cylinder: Any = None
    stages: Sequence[str | int] | None = None
    start: str = "in-place"
    _scales: HostArray | None = field(default=None, repr=False)
    """A factor on the value for each node of the group that it acts on. Only a deck gives them."""
