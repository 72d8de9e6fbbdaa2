"""Forward differentiation of a trace (Griewank and Walther, Evaluating Derivatives, 2008).

    x = variables(x)
    y = function(x)
    slopes = jacobian(y, x)

The result is made of ordinary nodes, so it can be differentiated again: an energy gives its stress,
and that gives its tangent. Two things are not differentiated as they are computed: the root that an
iteration finds, and an eigen-decomposition. Code declares them by `as_root` and `as_eigensystem`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.tracing.elimination import solved
from gpuplast.backend.tracing.graph import Graph
from gpuplast.backend.tracing.slopes import STEPWISE, chain_rule, finite
from gpuplast.backend.tracing.symbols import POINTS, Symbols

# The relative gap below which two eigenvalues count as one. Above it, a quotient by the gap keeps
# ten digits. Below it, the quotient's limit is right to twelve.
_COINCIDENT = 1e-6

Seed = dict[int, int]
"""A direction in which to differentiate: the rate of each of some variables, as nodes."""


def variables(values: Symbols) -> Symbols:
    """The same values (n, points), as independent variables for `jacobian`."""
    values.graph.is_differentiated = True
    return _marked(values, len(values.graph.nodes))


def jacobian(results: Any, by: Symbols) -> Symbols:
    """The derivatives (..., n, points) of results (..., points) by `variables` (n, points)."""
    xp = by.xp
    nodes = _nodes_of(xp.asarray(results, float))
    seeds = _units(xp.graph, _nodes_of(by))
    rates = _rates(xp, nodes.ravel(), seeds, frozenset())
    return Symbols(xp, 4 * rates.reshape(*nodes.shape, len(seeds), 1) + POINTS, float)


def as_root(unknowns: Symbols, residuals: Callable[[Symbols], Any]) -> Symbols:
    """The same unknowns (n, points), declared to keep the n `residuals` at zero."""
    graph = unknowns.graph
    if not graph.is_differentiated:
        return unknowns
    marked = _marked(unknowns, len(graph.nodes))
    rule = _Root(_nodes_of(marked))
    graph.rules |= dict.fromkeys(rule.marks.tolist(), rule)
    rule.sources = _nodes_of(unknowns.xp.asarray(residuals(marked.copy()), float))
    return marked


def as_eigensystem(matrix: Symbols, values: Symbols, vectors: Symbols) -> tuple[Symbols, Symbols]:
    """The same values (n, points) and unit vectors (n, axes, points), declared to be a matrix's.

    What is made of them must not depend on which vectors were chosen for equal values.
    """
    graph, sources = values.graph, _nodes_of(matrix).ravel()
    if not graph.is_differentiated:
        return values, vectors
    rows = _marked(values.xp.concatenate([values[:, None], vectors], axis=1), sources.tobytes())
    rule = _Eigensystem(_nodes_of(rows), sources)
    for mark in rule.marks.ravel().tolist():
        graph.rules.setdefault(mark, rule)
    return rows[:, 0], rows[:, 1:]


@dataclass(eq=False)
class _Rule:
    """Variables whose rates follow from those of the `sources`, and not from their own code."""

    marks: HostArray
    sources: HostArray = field(default_factory=lambda: np.empty(0, dtype=int))

    def rates(self, xp: Any, results: HostArray, seeds: list[Seed], held: "_Held") -> HostArray:
        """The derivatives of `results` by the seeds. This rule is in `held`, and adds its part."""
        raise NotImplementedError


_Held = frozenset[_Rule]


class _Root(_Rule):
    """The implicit function theorem: where F(x, a) stays zero, dx = −(∂F/∂x)⁻¹ (∂F/∂a) da."""

    def rates(self, xp: Any, results: HostArray, seeds: list[Seed], held: _Held) -> HostArray:
        both, count = np.concatenate([results, self.sources]), len(seeds)
        rates = _symbols(xp, _rates(xp, both, [*seeds, *_units(xp.graph, self.marks)], held))
        of_results, of_residuals = rates[: len(results)], rates[len(results) :]
        motion = solved(xp, -of_residuals[:, count:], of_residuals[:, :count])
        return _sum_of(of_results[:, :count], of_results[:, count:], motion)


class _Eigensystem(_Rule):
    """First-order perturbation of a symmetric matrix A, with eigenvalues λ and eigenvectors n.

    λi changes by ni · dA ni, and each pair of vectors turns in its plane by ni · dA nj / (λi − λj).
    Where λi = λj that angle is infinite, but a result is then indifferent to it. L'Hôpital's rule
    gives their product: the derivative, by the gap, of the result's rate in that turn.
    """

    def rates(self, xp: Any, results: HostArray, seeds: list[Seed], held: _Held) -> HostArray:
        graph, size, count = xp.graph, len(self.marks), len(seeds)
        of_matrix = _rates(xp, self.sources, seeds, held)
        if (of_matrix == graph.constant(0.0)).all():
            return _rates(xp, results, seeds, held)
        pairs, stretches = list(combinations(range(size), 2)), _units(graph, self.marks[:, 0])
        rates = _rates(xp, results, [*seeds, *stretches, *map(self._turn(graph), pairs)], held)
        values, vectors = _symbols(xp, self.marks[:, 0]), _symbols(xp, self.marks[:, 1:])
        noise = _COINCIDENT * abs(values).max()
        for place, (i, j) in enumerate(pairs, start=count + size):
            in_turn, gap = rates[:, place], values[i] - values[j]
            by_value = _symbols(xp, _rates(xp, in_turn, [stretches[i], stretches[j]], held))
            limit = (by_value[:, 0] - by_value[:, 1]) * 0.5
            per_gap = xp.where(abs(gap) > noise, _symbols(xp, in_turn) * (1 / gap), limit)
            rates[:, place] = per_gap.codes >> 2
        change = _symbols(xp, of_matrix).reshape(size, size, count)
        in_axes = [
            (vectors[i][:, None, None] * vectors[j][None, :, None] * change).sum((0, 1))
            for i, j in [*zip(range(size), range(size), strict=True), *pairs]
        ]
        found = _symbols(xp, rates)
        return _sum_of(found[:, :count], found[:, count:], xp.stack(in_axes))

    def _turn(self, graph: Graph) -> Callable[[tuple[int, int]], Seed]:
        """For a pair (i, j), the direction in which ni turns towards nj."""

        def seed(pair: tuple[int, int]) -> Seed:
            first, second = self.marks[list(pair), 1:].tolist()
            backwards = [graph.apply("negative", node) for node in first]
            return dict(zip([*first, *second], [*second, *backwards], strict=True))

        return seed


def _rates(xp: Any, results: HostArray, seeds: list[Seed], held: _Held) -> HostArray:
    """The rate (results, seeds) of each result in each direction, as nodes.

    The variables of the `held` rules change only as the seeds say. Of the other rules the earliest
    goes first, since its sources can depend on a later one only through its own variables.
    """
    graph: Graph = xp.graph
    seeded = {node for seed in seeds for node in seed}
    between, rules = _between(graph, results.tolist(), seeded, held)
    if rules:
        earliest = min(rules, key=lambda rule: rule.marks.min())
        return earliest.rates(xp, results, seeds, held | {earliest})
    zero, chains, columns = graph.constant(0.0), dict[int, Callable[..., int]](), []
    for seed in seeds:
        rates = dict(seed)
        for number in between:
            operands = graph.nodes[number].operands
            if any(each in rates for each in operands):
                if number not in chains:
                    chains[number] = chain_rule(graph, number)
                if (rate := chains[number](*(rates.get(each, zero) for each in operands))) != zero:
                    rates[number] = rate
        columns.append([rates.get(node, zero) for node in results.tolist()])
    return np.array(columns).T


def _between(
    graph: Graph, results: Sequence[int], seeded: set[int], held: _Held
) -> tuple[list[int], set[_Rule]]:
    """The nodes through which the results may depend on seeded ones, and the rules on the way."""
    pending, seen, first = list(results), set(seeded), min(seeded)
    between, rules = [], set[_Rule]()
    while pending:
        if (number := pending.pop()) in seen or number < first:
            continue
        seen.add(number)
        node = graph.nodes[number]
        if rule := graph.rules.get(number):
            if rule not in held:
                rules.add(rule)
                pending += rule.sources.tolist()
        elif node.operation == "result":
            graph.refuse("it iterates in a loop that has no derivative")
        elif not (node.is_flag or node.operation in STEPWISE):
            between.append(number)
            pending += node.operands
    return sorted(between), rules


def _sum_of(direct: Symbols, by_variable: Symbols, motion: Symbols) -> HostArray:
    """The nodes of direct + by_variable · motion.

    A motion that is not finite counts as zero: it belongs to a point that does not use it.
    """
    safe = [[finite(direct.graph, node) for node in row] for row in (motion.codes >> 2).tolist()]
    products = by_variable[:, :, None] * _symbols(direct.xp, np.array(safe))[None]
    return np.asarray((direct + products.sum(1)).codes >> 2)


def _units(graph: Graph, nodes: HostArray) -> list[Seed]:
    return [{node: graph.constant(1.0)} for node in nodes.tolist()]


def _marked(values: Symbols, label: int | bytes) -> Symbols:
    """A new node for each entry, with its value. The same `label` gives the same nodes again."""
    graph, nodes = values.graph, _nodes_of(values.astype(float))
    marks = [
        graph.note("variable", [node], (label, k), False)
        for k, node in enumerate(nodes.ravel().tolist())
    ]
    return Symbols(values.xp, 4 * np.reshape(marks, (*nodes.shape, 1)) + POINTS, float)


def _nodes_of(values: Symbols) -> HostArray:
    """The node of each entry, without the axis of the points."""
    codes = values.codes
    if codes.shape[-1:] != POINTS.shape or (codes[..., 0] >> 2 != codes[..., 1] >> 2).any():
        values.graph.refuse("it does not treat each point by itself, and all alike")
    if (codes & 3 & ~POINTS).any():
        values.graph.refuse("it mixes the values of different points")
    return np.asarray(codes[..., 0] >> 2)


def _symbols(xp: Any, nodes: HostArray) -> Symbols:
    """Nodes as an array with no axis of points, for algebra on them."""
    return Symbols(xp, 4 * nodes, float)
