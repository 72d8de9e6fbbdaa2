"""The body's two matrices, in one precision: K_elast, and the tangent at the trial."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import BlockMatrix
from gpuplast.backend.tracing import Max, Sum
from gpuplast.backend.vectors import combine
from gpuplast.linalg.coarsening import Transfer
from gpuplast.terms.base import Term
from gpuplast.terms.body import Body

_SINGLE_RANGE = 1e20  # leaves room for the vectors, below the 1e38 at which it overflows


class Stiffness:
    """K_elast in `elastic`, and the tangent, both for the unknowns of one stage."""

    def __init__(self, body: Body, free: HostArray, precision: Any) -> None:
        self._body, self._backend = body, body.backend
        xp, layout = body.backend.xp, body.layout
        self._shares, self._shares_given = xp.zeros(2), [0.0, 0.0]
        self._recorded_terms = [term for term in body.terms if term.is_tangent_recordable]
        self._unrecorded_terms = [
            term for term in body.terms if term.can_yield and not term.is_tangent_recordable
        ]
        floating = (
            self._backend.to_device(_floating(body, free)) if precision == np.float32 else None
        )
        # With constraints, terms add to a matrix of u, from which that of the unknowns is made.
        self._nodal = layout.zero_matrix(precision)
        for term in body.terms:
            term.add_elastic_stiffness(self._nodal, body.nodal_free)
        # Only some ranks may have constraints that turn, so all exchange this now.
        self._free_with_ghosts = layout.update_ghosts(body.free)
        self._transfer, elastic = None, self._nodal
        self._turning = body.mapping.turning_tangent(free, precision) if body.mapping else None
        if body.mapping:
            if self._turning:
                prolongation = self._turning.prolongation
                self._turning.keep_elastic(self._nodal)
            else:
                prolongation = body.mapping.prolongation(free, precision)
            transfer = Transfer(self._backend, layout.pattern, prolongation)
            transfer.project(self._nodal)
            elastic = transfer.coarse
            if body.can_yield:
                self._transfer, elastic = transfer, replace(elastic, values=elastic.values.copy())
        self.elastic = replace(elastic, floating=floating)
        self._nodal = self._nodal if self._transfer else self.elastic
        self.diagonal = xp.empty(layout.size)  # 0 for a prescribed entry
        self.fits_single = self._fill_fixed()

    def tangent(self, stiffening: float, memory: float = 0.0) -> BlockMatrix:
        """K_elast + (1 − stiffening) times what the terms' tangents differ from it by.

        With `memory`, that share of the result is the last tangent instead.
        """
        self._set_shares([(1 - stiffening) * (1 - memory), memory])
        self._body.replay(self._blend_tangent if memory else self._assemble_tangent)
        if self._unrecorded_terms:
            self._add_changes_of(self._unrecorded_terms)
        body = self._body
        return self._with_contacts(body.nodal(body.trial.displacement) if body.contacts else None)

    def for_first_guess(self) -> BlockMatrix:
        """K_elast, and the contacts as the accepted state has them: closed ones stick."""
        if not self._body.contacts:
            return self.elastic
        self._set_shares([0.0, 0.0])
        self._backend.copy(self.elastic.values, self.last_tangent.values)
        if self._transfer:
            self._backend.fill(self._nodal.values, 0.0)
        return self._with_contacts(None)

    def _set_shares(self, shares: list[float]) -> None:
        if shares != self._shares_given:
            self._shares_given = shares
            self._shares[...] = self._backend.to_device(np.array(shares))

    def _with_contacts(self, nodal: Array) -> BlockMatrix:
        """Add the contacts to the changes so far, and finish the tangent."""
        for term in self._body.contacts:
            out = self._nodal if self._transfer else self.last_tangent
            term.add_stiffness(nodal, self._shares, out)
        if self._transfer and self._turning:
            given = self._nodal, self._shares, self._free_with_ghosts, self.elastic
            self._turning.project(self._transfer, *given, self.last_tangent)
        elif self._transfer:
            self._transfer.project(self._nodal)
            tangent, softening = (
                each.values.reshape(-1) for each in (self.last_tangent, self._transfer.coarse)
            )
            self._backend.fused(combine, tangent, 1.0, softening, tangent)
        return self.last_tangent

    def multiply(self, matrix: BlockMatrix, x: Array, out: Array) -> Array:
        """The product of K_elast or the tangent with x. Among ranks, it is the sum of theirs."""
        return (self._body.layout.halo or self._backend).multiply(matrix, x, out)

    @property
    def has_tangent(self) -> bool:
        return "last_tangent" in vars(self)

    @cached_property
    def last_tangent(self) -> BlockMatrix:
        return replace(self.elastic, values=self._backend.xp.empty_like(self.elastic.values))

    def _assemble_tangent(self) -> None:
        self._backend.copy(self.elastic.values, self.last_tangent.values)
        self._add_tangent_changes()

    def _blend_tangent(self) -> None:
        both = (each.values.reshape(-1) for each in (self.elastic, self.last_tangent))
        self._backend.fused(_blend, self._shares[1, ...], *both)
        self._add_tangent_changes()

    def _add_tangent_changes(self) -> None:
        if self._transfer:
            self._backend.fill(self._nodal.values, 0.0)
        self._add_changes_of(self._recorded_terms)

    def _add_changes_of(self, terms: list[Term]) -> None:
        body, out = self._body, self._nodal if self._transfer else self.last_tangent
        nodal = body.nodal(body.trial.displacement)
        for term in terms:
            term.add_tangent_change(nodal, self._shares[0, ...], out)

    def _fill_fixed(self) -> bool:
        """Give each prescribed entry a diagonal. Returns whether single precision holds all."""
        backend, d, matrix = self._backend, self._body.layout.dimension, self.elastic
        blocks = backend.take_rows(matrix.values, matrix.pattern.diagonal)
        totals = backend.xp.empty(3)
        layout = self._body.layout
        by_row = blocks.transpose(1, 2, 0), self._free_with_ghosts.reshape(-1, d).T
        backend.fused(_take_diagonal, *by_row, self.diagonal.reshape(-1, d).T, totals=totals)
        total, largest, inverse_of_least = backend.to_host(totals).tolist()
        backend.fused(_fill_diagonal, *by_row, total / layout.whole_row_count or 1.0)
        if layout.halo:
            layout.halo.collect(self.diagonal)
        backend.put_rows(blocks, matrix.pattern.diagonal, matrix.values)
        return bool(largest < _SINGLE_RANGE and inverse_of_least < _SINGLE_RANGE)


def _floating(body: Body, free: HostArray) -> HostArray:
    """Where moving a node's cells along an axis takes no force: they touch no support on it."""
    mapping, floating = body.mapping, np.ones(free.shape)
    is_moved = mapping.translating(free) if mapping else free
    for term in body.terms:
        term.mark_grounded(floating, is_moved)
    return 1.0 * (free & ~mapping.reaching(free, floating == 0)) if mapping else floating


def _blend(xp: Namespace, memory: Array, elastic: Array, tangent: Array) -> None:
    tangent[...] = elastic + memory * (tangent - elastic)


def _take_diagonal(xp: Namespace, blocks: Array, free: Array, out: Array) -> list[Sum | Max]:
    out[...] = xp.stack([blocks[k, k] for k in range(len(blocks))])
    inverse = xp.where(free > 0, 1 / abs(out), 0.0)
    return [Sum(out.max(axis=0)), Max(out.max(axis=0)), Max(inverse.max(axis=0))]


def _fill_diagonal(xp: Namespace, blocks: Array, free: Array, usual: Array) -> None:
    """Give prescribed entries the largest diagonal of their node, or else the `usual` one."""
    largest = xp.stack([blocks[k, k] for k in range(len(blocks))]).max(axis=0)
    for k in range(len(blocks)):
        blocks[k, k] += (1 - free[k]) * xp.where(largest > 0, largest, usual)
