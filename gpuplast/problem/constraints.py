"""A model's constraints, resolved on its nodes: relations to eliminate, and terms for the body."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.model.constraints import Bolt, Constraint, Relation, RelationConstraint, Tie
from gpuplast.model.model import Model, keyed_constraints
from gpuplast.model.nodes import Nodes
from gpuplast.model.rules import FormerRule
from gpuplast.model.stages import Timeline
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.terms.base import ResolvedTerm, TermConstraint
from gpuplast.terms.springs import ResolvedSprings

if TYPE_CHECKING:
    from gpuplast.terms.bars.resolved import ResolvedBars

SPRINGS, BARS = "springs", "bars"
"""The keys of the term that holds all of a model's springs, and of that for all its bars."""


class ResolvedConstraints:
    """All of a model's constraints on the whole mesh, and which part of them acts in a stage.

    `relations` are by the label that messages use, and `terms` by the key of their state.
    """

    def __init__(
        self, model: Model, nodes: Nodes, timeline: Timeline, bars: "ResolvedBars | None" = None
    ) -> None:
        self._nodes = nodes
        self.caught: dict[str, str] = {}  # what each selection caught, by key
        self.acting: list[tuple[bool, ...]] = []  # for each constraint, in each stage
        self.relations: dict[str, Relation] = {}
        self.terms: dict[str, ResolvedTerm] = {}
        self.bolts: list[Bolt] = []
        self._sources: dict[str, HostArray] = {}  # the constraint of each element of a term
        self._labels: list[str] = []
        self._related: dict[int, RelationConstraint] = {}
        self._partial: dict[tuple[Any, ...], Relation] = {}  # by their content
        self._has_acted = np.array([c._is_implied for c in keyed_constraints(model).values()], bool)
        self.has_relations = any(isinstance(each, RelationConstraint) for each in model.constraints)
        springs, names = dict[int, Any](), {support.name for support in model.supports}
        for index, (key, constraint) in enumerate(_under_their_rules(model).items()):
            label = constraint._label(key)
            self._labels.append(label)
            with under_key(label):
                self.acting.append(timeline.acting(constraint.stages))
                if constraint._table == "bar":
                    _claim_name(constraint.name, names)
                    continue
                if isinstance(constraint, TermConstraint):
                    _claim_name(constraint.name, names)
                    self.terms[key] = term = constraint._resolve(nodes)
                    self._sources[key] = np.full(term.incidence.shape[0], index)
                    self.caught[key] = term.caught
                    continue
                assert isinstance(constraint, RelationConstraint)
                relation = constraint._relation(nodes)
                if isinstance(constraint, Bolt):
                    _claim_name(constraint.name, names)
                    self.bolts.append(constraint)
            is_mean = relation.kind == "mean"
            moved = relation.matrix.indices // nodes.shape[1] if is_mean else relation.rows
            self.caught[key] = checks.counted(len(np.unique(moved)), "node")
            if relation.kind == "spring":
                springs[index] = relation
            else:
                self.relations[label], self._related[index] = relation, constraint
        if springs:
            self._add_springs(springs)
        if bars:  # they are the last of the keyed constraints
            self.terms[BARS] = bars
            self._sources[BARS] = len(self._labels) - len(model.bars) + bars.sources
            self.caught |= {f"bar[{k}]": words for k, words in enumerate(bars.caught_by_bar())}

    def acting_relations(
        self, stage: int, active: ActiveCells, is_absent: HostArray
    ) -> dict[str, Relation]:
        """The relations of a stage, by label. Equal ones of two stages are the same object."""
        relations = {}
        for index, constraint in self._related.items():
            label = self._labels[index]
            left = whole = self.relations[label] if self.acting[index][stage] else None
            if whole and not active.is_whole:
                with under_key(label):
                    left = constraint._relation_left(self._nodes, whole, active.present, is_absent)
            if left and whole and left.matrix is whole.matrix:
                left = whole
            elif left:
                arrays = left.rows, left.matrix.indptr, left.matrix.indices, left.matrix.data
                left = self._partial.setdefault((index, *(a.tobytes() for a in arrays)), left)
            if left:
                relations[label], self._has_acted[index] = left, True
        return relations

    def acting_elements(
        self, stage: int, present: HostArray, is_absent: HostArray
    ) -> dict[str, HostArray]:
        """For each term, the mask of its elements that act in a stage.

        `present` marks the cells of that stage, and `is_absent` the rows that none of them has.
        """
        is_in_stage, masks = np.array([each[stage] for each in self.acting], dtype=bool), {}
        for key, term in self.terms.items():
            masks[key] = term.acting_in(stage, is_in_stage[self._sources[key]], present, is_absent)
            self._has_acted[self._sources[key][masks[key]]] = True
        return masks

    def require_all_found(self) -> None:
        """A constraint may miss the cells of some stages, but not of all."""
        if not self._has_acted.all():
            raise InputError(
                "it never acts, since in each of its stages the cells that it needs are absent. "
                "Change its stages or its selections, or remove it.",
                self._labels[int(self._has_acted.argmin())],
            )

    def restraints(self, acting_elements: dict[str, HostArray]) -> Any:
        """The sparse rows that a motion of u must leave at zero, for no term to resist it."""
        from scipy.sparse import csr_array, vstack

        by_term = [self.terms[key].restraints(mask) for key, mask in acting_elements.items()]
        by_term += [self._nodes.pressure_restraints()]
        return vstack([csr_array((0, self._nodes.size)), *by_term], format="csr")

    def incidence(self) -> Any:
        """The `incidence` of all terms, one below the other, or None if there are no terms."""
        if not self.terms:
            return None
        from scipy.sparse import vstack

        return vstack([term.incidence for term in self.terms.values()], format="csr")

    def _add_springs(self, springs: dict[int, Relation]) -> None:
        self.terms[SPRINGS] = ResolvedSprings.of_relations([*springs.values()], self._nodes)
        counts = [each.matrix.shape[0] for each in springs.values()]
        self._sources[SPRINGS] = np.repeat(list(springs), counts)


def _under_their_rules(model: Model) -> dict[str, Constraint]:
    """The model's constraints by key, with its ties as a stored run had them."""
    rules: dict[str, Any] = {}
    if FormerRule.TIES_BY_NODES in model._former_rules:
        rules["_by_nodes"] = True
    if FormerRule.TIES_BY_NEAREST_POINT in model._former_rules:
        rules["_by_nearest_point"] = True
    return {
        key: replace(each, **rules) if rules and isinstance(each, Tie) else each
        for key, each in keyed_constraints(model).items()
    }


def _claim_name(name: str | None, taken: set[str | None]) -> None:
    """A term reports its force under its name, as a support does."""
    if name is not None and checks.text(name, "name") in taken:
        raise InputError(
            f"{name!r} already names a force in the history. Give it another name.", "name"
        )
    taken.add(name)
