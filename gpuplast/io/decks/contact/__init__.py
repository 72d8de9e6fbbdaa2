"""*CONTACT PAIR, and the cards that change a pair, as the model's contacts."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.contact.interactions import Interaction, changed_in, interactions
from gpuplast.io.decks.element_changes import changes_contact, is_added
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.schedule import DeckStep, Schedule
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.mesh import Group
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.search.projection import near_pairs
from gpuplast.model.constraints import Constraint

_TYPES = ("NODETOSURFACE", "SURFACETOSURFACE", "MORTAR")  # one method serves all


@dataclass
class _Pair:
    """A data line of *CONTACT PAIR. Its dictionaries go by the step from which each entry holds."""

    card: Keyword
    interaction: str
    keys: dict[str, Any]  # of its `Contact`, but for those below
    laws: dict[int, dict[str, Any]]
    acts: dict[int, bool] = field(default_factory=lambda: {0: True})


class Contacts:
    """A deck's contact pairs, which refer to `groups`. ADJUST may move nodes of the mesh."""

    def __init__(
        self, numbering: Numbering, schedule: Schedule, dialect: str, refusals: Refusals
    ) -> None:
        self._numbering, self._dialect = numbering, dialect
        self.groups: dict[str, Group] = {}
        self.places: dict[str, str] = {}  # of the model's contacts, by name
        self._pairs: dict[tuple[str, str], _Pair] = {}  # by slave and master
        first = schedule.steps[0]
        self._defined: dict[str, Interaction] = {}
        unread = list(first.named("CONTACTPAIR"))
        with refusals.gathering():
            self._defined = interactions(first.keywords)
            for card in first.named("CONTACTPAIR"):
                with refusals.gathering():
                    self._add_pairs(card)
                    unread.remove(card)
        if unread:  # the cards that name their pairs would only add false complaints
            return
        for card in first.named("CLEARANCE"):
            with refusals.gathering():
                pair = self._pair(card, [card.option("SLAVE"), card.option("MASTER")])
                pair.keys["clearance"] = number(card, [card.option("VALUE")], 0)
        present = dict(self._defined)
        for step in schedule.steps:
            with refusals.gathering():
                present |= self._follow(step, present)

    @property
    def changing_steps(self) -> set[int]:
        """The steps after the first in which a pair comes, goes or changes its laws."""
        return {step for pair in self._pairs.values() for step in (*pair.laws, *pair.acts)} - {0}

    def resolved(self, first_steps: Sequence[int]) -> list[Constraint]:
        """The model's contacts, if its stages begin with those steps."""
        if not self._pairs:
            return []
        from gpuplast.terms.contact.contact import Contact

        listed: list[Constraint] = []
        for pair in self._pairs.values():
            switches, states = list(pair.acts), list(pair.acts.values())
            acting = [states[bisect_right(switches, step) - 1] for step in first_steps]
            stages = None if all(acting) else (1 + np.flatnonzero(acting)).tolist()
            changes = {first_steps.index(step): law for step, law in pair.laws.items() if step}
            if any(acting):
                keys = pair.keys | pair.laws[0]
                listed.append(Contact(**keys, stages=stages, _changes=changes or None))
                self.places[keys["name"]] = pair.card.place
        return listed

    def _add_pairs(self, card: Keyword) -> None:
        if (interaction := card.option("INTERACTION").upper()) not in self._defined:
            complaint = f"there is no *SURFACE INTERACTION named {interaction!r}"
            raise card.error(complaint, "Define it.")
        card.choice("TYPE", _TYPES)
        is_calculix = self._dialect == "calculix"
        is_small = "SMALLSLIDING" in card.options and not is_calculix  # ccx still pairs anew
        if not (rows := list(card.rows())):
            raise card.error("it names no surfaces", "Give a line with the slave and the master.")
        for row in rows:
            if len(row) != 2 or row[0].upper() == row[1].upper():
                complaint = "a contact of other than two different surfaces is not supported"
                raise card.error_in(row, complaint, "Give the slave, and then the master.")
            if (names := (row[0].upper(), row[1].upper())) in self._pairs:
                raise card.error_in(row, "this pair is given twice", "Keep one.")
            slave, master = (self._numbering.spanned_facets(card, name) for name in row)
            keys = {
                "name": pair_name(*names),
                "on": self._group(slave),
                "to": self._group(master),
                "sliding": "small" if is_small else "large",
                "gradual": is_calculix,
                "adjust": self._adjust(card, slave, master),
            }
            law = self._defined[interaction].keys(self._dialect)
            self._pairs[names] = _Pair(card, interaction, keys, {0: law})

    def _adjust(self, card: Keyword, slave: HostArray, master: HostArray) -> float | None:
        """The distance that ADJUST gives. If it names a set, those nodes are moved instead."""
        if not (given := card.options.get("ADJUST")):
            return None
        with suppress(InputError):
            return max(number(card, [given], 0), 0.0)
        numbering, mesh = self._numbering, self._numbering.mesh
        nodes = numbering.mesh_nodes[numbering.nodes(card, [given])[1]]
        if len(nodes := np.intersect1d(nodes, facet_nodes(mesh, slave))):
            feet = near_pairs(mesh, master, mesh.points[nodes], mesh.diagonal).nearest()
            heights = (feet.gaps * feet.normals).sum(axis=1, keepdims=True)
            nodes = nodes[feet.points]
            places = mesh.points[nodes] - heights * feet.normals
            numbering.move(card, nodes, places, "Leave those nodes out of the set of ADJUST.")
        return None

    def _follow(self, step: DeckStep, present: dict[str, Interaction]) -> dict[str, Interaction]:
        """Note what a step does to the pairs. Returns the interactions that it changes."""
        for card in filter(changes_contact, step.named("MODELCHANGE")):
            for pair in self._listed_pairs(card):
                if (acts := is_added(card)) != [*pair.acts.values()][-1]:
                    pair.acts[step.index] = acts
        for card in step.named("CONTACTINTERFERENCE"):
            for pair in self._listed_pairs(card):
                is_new = step.index == next((k for k, acts in pair.acts.items() if acts), None)
                if "SHRINK" not in card.options or not is_new:
                    raise card.error(
                        "*CONTACT INTERFERENCE is not supported here",
                        "Give it with SHRINK, in the first step in which its pair acts.",
                    )
                pair.keys["gradual"] = True
        changed = changed_in(step, present, self._defined, self._dialect)
        for name, interaction in changed.items():
            law = interaction.keys(self._dialect)
            for pair in self._pairs.values():
                if pair.interaction == name and law != [*pair.laws.values()][-1]:
                    pair.laws[step.index] = law
        return changed

    def _listed_pairs(self, card: Keyword) -> Iterator[_Pair]:
        return (self._pair(card, row[:2]) for row in card.rows())

    def _pair(self, card: Keyword, names: list[str]) -> _Pair:
        slave, master, *_ = (name.upper() for name in (*names, ""))
        if (slave, master) not in self._pairs:
            complaint = f"no *CONTACT PAIR has the slave {slave!r} and the master {master!r}"
            raise card.error_in(names, complaint, "Name one that is defined, in that order.")
        return self._pairs[slave, master]

    def _group(self, facets: HostArray) -> str:
        name = f"contact set {len(self.groups) + 1}"
        nodes = facet_nodes(self._numbering.mesh, facets)
        self.groups[name] = Group(nodes, facets=facets, is_sided=True)
        return name


def pair_name(slave: str, master: str) -> str:
    """The name under which the history has the force on the slave."""
    return f"{slave.upper()} on {master.upper()}"
