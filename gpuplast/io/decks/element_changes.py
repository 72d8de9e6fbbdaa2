"""*MODEL CHANGE, TYPE=ELEMENT: the cells that each step removes and adds."""

from typing import Any

import numpy as np

from gpuplast.io.decks.audit import Refusals
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh import Group


class ElementChanges:
    """`by_step` has the `remove` and `add` of each step that changes cells. They name `groups`.

    All elements are there at the start. To remove one that is gone changes nothing, and neither
    does it to add one that is there.
    """

    def __init__(self, numbering: Numbering, schedule: Schedule, refusals: Refusals) -> None:
        self.by_step: dict[int, dict[str, Any]] = {}
        self.groups: dict[str, Group] = {}
        mesh = numbering.mesh
        before = np.ones(mesh.cell_count, dtype=bool)
        for step in schedule.steps:
            if not (cards := list(step.named("MODELCHANGE"))):
                continue
            after = before.copy()
            for card in cards:
                with refusals.gathering():
                    if not changes_contact(card):
                        words = [word for row in card.rows() for word in row]
                        after[numbering.cells(card, words, needs_all=True)[1]] = is_added(card)
            if not after.any():
                refusals.add(cards[-1], "this leaves no element", "Remove fewer.")
            for key, is_changed in (("remove", before & ~after), ("add", after & ~before)):
                if len(cells := np.flatnonzero(is_changed)):
                    name = f"changed set {len(self.groups) + 1}"
                    self.groups[name] = Group(mesh.nodes_of(cells), cells)
                    self.by_step.setdefault(step.index, {})[key] = name
            before = after


def changes_contact(card: Keyword) -> bool:
    """Whether a *MODEL CHANGE is for contact pairs, and not for elements."""
    return card.choice("TYPE", ("ELEMENT", "CONTACTPAIR")) == "CONTACTPAIR"


def is_added(card: Keyword) -> bool:
    """Whether a *MODEL CHANGE adds, and does not remove."""
    if ("ADD" in card.options) == ("REMOVE" in card.options):
        raise card.error("*MODEL CHANGE needs either ADD or REMOVE", "Give one.")
    if card.options.get("ADD"):
        card.choice("ADD", ("STRAINFREE",))
    return "ADD" in card.options
