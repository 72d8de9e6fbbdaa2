"""A contact as the user writes it, and its two surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.facets import FACET_KEY, is_inner
from gpuplast.mesh.selection import Selection, select_cells, select_facets
from gpuplast.model.nodes import Nodes
from gpuplast.terms.base import ResolvedTerm, TermConstraint
from gpuplast.terms.contact.laws import ContactSettings, behaviours


@dataclass(frozen=True, eq=False)
class Contact(TermConstraint):
    """The facets of `on` press on those of `to`, with Coulomb's coefficient `friction`.

    `side` names the cells of `to`, where one selection catches both faces. The `law` gives the
    pressure for an overlap:

    - "hard" allows no overlap.
    - "linear" is `stiffness` times the overlap.
    - "exponential" is `touch_pressure` at no gap, and a hundredth of it at the gap `decay_gap`.
    - "tabular" joins the rows [overlap, pressure] of `table`, and goes on with its last slope.
    - "tied" also pulls, and never slips. It may have a `stiffness`.

    `stick_stiffness` is the shear traction per elastic slip; by default there is no such slip.
    With `sliding="small"`, each point keeps the partner that it has in the mesh.
    `clearance` replaces the initial gaps, and `adjust` closes the overlaps and the gaps up to its
    value, both without strain. An overlap that is left comes in gradually over the first leg of the
    path in which the contact acts, or at once with `gradual=False`.
    """

    on: Selection
    to: Selection
    _: KW_ONLY
    side: Selection | None = None
    friction: float = 0.0
    law: str = "hard"
    stiffness: float | None = None
    touch_pressure: float | None = None
    decay_gap: float | None = None
    table: Sequence[Sequence[float]] | None = None
    stick_stiffness: float | None = None
    sliding: str = "large"
    clearance: float | None = None
    adjust: float | None = None
    gradual: bool = True
    # From the stage with each index on, those keys of the law and of friction have those values.
    _changes: Mapping[int, Mapping[str, Any]] | None = field(default=None, repr=False)
    # The slip up to which it sticks, as a share of a facet, in place of `stick_stiffness`.
    _elastic_slip: float | None = field(default=None, repr=False)
    _cohesion: float = field(default=0.0, repr=False)  # adds to the strength where it is closed
    _can_open: bool = field(default=True, repr=False)  # if not, it pulls, but it may still slip

    _table: ClassVar[str] = "contact"
    _is_on_facets = True

    def _resolve(self, nodes: Nodes) -> ResolvedTerm:
        return self._between(nodes, *self._surfaces(nodes.mesh))

    def _between(self, nodes: Nodes, on: HostArray, to: HostArray) -> ResolvedTerm:
        """The contact with this one's keys between those facets."""
        from gpuplast.terms.contact.resolved import ResolvedContact

        return ResolvedContact(self._settings(), nodes, on, to)

    def _settings(self) -> ContactSettings:
        clearance, adjust = (
            None if value is None else checks.number(value, key)
            for key, value in (("clearance", self.clearance), ("adjust", self.adjust))
        )
        if adjust is not None and adjust < 0:
            raise InputError(
                f"{adjust:g} is out of range. Give the widest gap to close, or 0 for only the "
                "overlaps.",
                "adjust",
            )
        if adjust is not None and clearance is not None:
            raise InputError(
                "the clearance sets all gaps already. Remove one of the two.", "adjust"
            )
        return ContactSettings(
            self.name, behaviours(self),
            checks.choice(self.sliding, "sliding", ("large", "small")) == "large",
            clearance, adjust, checks.flag(self.gradual, "gradual"),
        )  # fmt: skip

    def _surfaces(self, mesh: Mesh) -> tuple[HostArray, HostArray]:
        """The facets of `on` and of `to`. What both catch belongs to `to`."""
        with under_key("on"):
            on = select_facets(mesh, self.on)
        with under_key("to"):
            to = select_facets(mesh, self.to, self.side)
        on = on[~np.isin(on @ FACET_KEY, to @ FACET_KEY)]
        if self.side is not None:
            is_other = ~np.isin(on[:, 0], select_cells(mesh, self.side))
            on = on[is_other] if is_other.any() else on
        if not len(on):
            raise InputError(
                "all its facets are also those of the second surface. Where one condition catches "
                "both faces, name the cells of the second with side. A surface cannot touch "
                "itself, so divide it in two.",
                "on",
            )
        for key, facets in (("on", on), ("to", to)):
            if inner := is_inner(mesh, facets).sum():
                raise InputError(
                    f"{inner} of its facets are inside the body, where the cells share their nodes "
                    "and cannot part. Mesh the parts separately, or use an [[interface]].",
                    key,
                )
        return on, to
