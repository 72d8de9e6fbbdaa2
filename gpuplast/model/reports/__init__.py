"""Probes, sections, lines and diagrams: results that a model asks for. They change no answer."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from gpuplast.mesh.selection import Selection


@dataclass(frozen=True)
class Probe:
    """Reports the displacement and the stress at any point of the body.

    Where materials meet, it is in the first of them, or in the cells of `region`.
    """

    name: str
    at: Sequence[float]
    _: KW_ONLY
    region: Selection | None = None


@dataclass(frozen=True)
class Section:
    """Reports the force and the moment that pass through the facets of `on`.

    They are what the rest of the body exerts on the cells of `side`, with the moment about the
    centroid of the facets. Facets on the boundary need no `side`.
    """

    name: str
    on: Selection
    side: Selection | None = None

    _is_on_facets: ClassVar[bool] = True


@dataclass(frozen=True)
class Line:
    """Reports the values along a segment, and the membrane and bending parts of its stress.

    With `bending="normal"`, only the stresses in the plane across the line have a bending part, as
    ASME VIII-2 asks. With "all", every component has one.
    """

    name: str
    from_: Sequence[float]
    to: Sequence[float]
    _: KW_ONLY
    bending: str = "all"


@dataclass(frozen=True)
class Diagram:
    """Reports the axial force, shear and bending moment along a wall, a pile or a beam.

    The member is the cells of `region`, by default all, and its axis runs from `from_` to `to`.
    """

    name: str
    from_: Sequence[float]
    to: Sequence[float]
    _: KW_ONLY
    region: Selection | None = None
