"""Restarted GMRES with a right preconditioner (Saad and Schultz 1986), for unsymmetric matrices."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend import Backend
from gpuplast.backend.base import Work
from gpuplast.backend.tracing import Sum
from gpuplast.backend.vectors import combine, inner_product, scalars_of
from gpuplast.linalg.base import Border, Solution

_BLOCK = 8  # vectors of the basis that one kernel takes, so that its cost follows their count
RESTART = 8 * _BLOCK - 1
VECTORS = RESTART + 6
"""How many vectors the solver keeps on the back end."""

# The scalars on the back end start with a column of the Hessenberg matrix. Then come the squared
# norms of the right-hand side, the residual and the image, and the last sum along a border.
_RHS, _RESIDUAL, _IMAGE, _BORDER = range(RESTART + 1, RESTART + 5)


class _Task(NamedTuple):
    work: Callable[[], object]
    is_recordable: bool = True


class Operator(NamedTuple):
    """A linear map. `apply(x, out)` writes the image of x to `out`."""

    apply: Callable[[Array, Array], object]
    is_recordable: bool
    """Whether `apply` calls only the back end's kernels, and always on the same arrays."""
    name: str = ""
    """Matrices that one solver takes in turn need different ones, for their recordings."""

    def task(self, x: Array, out: Array) -> _Task:
        return _Task(partial(self.apply, x, out), self.is_recordable)


class Gmres:
    """GMRES with the Krylov basis on the back end, and the least-squares problem on the host.

    With recordable operators an iteration is two launches and one wait: the preconditioned product,
    the orthogonalisation, and reading the new column of the Hessenberg matrix.
    """

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend, zeros = backend, backend.xp.zeros
        self._basis, self._scalars = zeros((RESTART + 1, size)), zeros(_BORDER + 1)
        self._rhs, self._x = zeros(size), zeros(size)
        # A vector v of length 1, the direction z = M⁻¹ v, and its image A z or else a residual.
        self._unit, self._direction, self._image = zeros(size), zeros(size), zeros(size)
        self._border: Border | None = None
        self._operator_replays: dict[Hashable, Work] = {}
        self._basis_replays: dict[Hashable, Work] = {}

    def forget_operators(self) -> None:
        """Drop the recordings of the operators. Call it before they change or get other arrays."""
        self._operator_replays.clear()

    def solve(
        self, matrix: Operator, preconditioner: Operator, rhs: Array, tolerance: float,
        max_iterations: int, border: Border | None = None,
    ) -> Solution:  # fmt: skip
        """Reduce |b − A x| to `tolerance` |b|. With a `border`, x also meets its constraint."""
        backend, scalars, border = self._backend, self._scalars, border and self._keep(border)
        backend.fused(_start, rhs, self._rhs, self._image, self._x, totals=scalars[_RHS:_BORDER])
        find_direction = [
            _Task(self._normalise_image),
            preconditioner.task(self._unit, self._direction),
            *([_Task(partial(self._project, *border, self._direction))] if border else []),
        ]
        product, variant = matrix.task(self._direction, self._image), (matrix.name, bool(border))
        expand = partial(self._run, ("expand", *variant), [*find_direction, product])
        update = [
            _Task(self._measure_image),
            *find_direction,
            _Task(self._advance),
            matrix.task(self._x, self._image),
            _Task(partial(self._find_residual, border)),
        ]
        count, remaining = 0, 1.0  # the residual's norm, over that of the right-hand side
        while True:
            most = min(RESTART, max_iterations - count)
            weights = self._cycle(expand, border, tolerance / remaining, most)
            self._combine_basis(weights)
            self._run(("update", *variant), update)
            rhs_square, square, _, excess = backend.to_host(scalars)[_RHS:].tolist()
            count, before = count + len(weights), remaining
            remaining = math.sqrt(square / rhs_square) if rhs_square else 0.0
            # A cycle that gains under a tenth has stalled, or met round-off.
            if not (tolerance < remaining < 0.9 * before and count < max_iterations):
                break
        converged = remaining <= max(tolerance, 1e-3)
        return Solution(self._x.copy(), count, converged, -excess if border else 0.0)

    def _cycle(self, expand: Work, border: Border | None, reduction: float, most: int) -> HostArray:
        """Arnoldi's process from the residual in `_image`, until that falls by `reduction`.

        Returns the best weights of the basis, for a residual of length 1.
        """
        triangle, rotation, count = np.zeros((most, most)), np.eye(most + 1), 0
        for k in range(most):
            expand()
            if (key := (k, bool(border))) not in self._basis_replays:
                work = partial(self._orthogonalise, k, border)
                self._basis_replays[key] = self._backend.recorded(work)
            self._basis_replays[key]()
            scalars = self._backend.to_host(self._scalars)
            column, below = rotation[: k + 1, : k + 1] @ scalars[: k + 1], scalars[_IMAGE] ** 0.5
            if not 0 < (radius := math.hypot(column[k], below)) < math.inf:
                break
            # A Givens rotation keeps the Hessenberg matrix triangular.
            cosine, sine, column[k] = column[k] / radius, below / radius, radius
            rotation[k : k + 2] = np.array([[cosine, sine], [-sine, cosine]]) @ rotation[k : k + 2]
            triangle[: k + 1, k], count = column, k + 1
            if abs(rotation[k + 1, 0]) <= reduction:
                break
        return np.linalg.solve(triangle[:count, :count], rotation[:count, 0])

    def _orthogonalise(self, k: int, border: Border | None) -> None:
        """Store `_unit` as vector k of the basis, and take the basis out of its image.

        This is Gram-Schmidt: classical within a block of the basis, and modified between blocks.
        """
        backend, basis, image = self._backend, self._basis, self._image
        if not k % _BLOCK:
            backend.fill(basis[k : k + _BLOCK], 0.0)
        backend.copy(self._unit, basis[k])
        if border:
            self._project(border.mode, border.normal, image)
        for first in range(0, k + 1, _BLOCK):
            rows, column = basis[first : first + _BLOCK], self._scalars[first : first + _BLOCK]
            backend.fused(inner_product, rows, image, totals=column)
            backend.fused(_subtract, dict(enumerate(scalars_of(column))), rows, image)
        self._measure_image()

    def _run(self, name: Hashable, tasks: Sequence[_Task]) -> None:
        """Do the tasks in order. Each run of recordable ones is one launch."""
        runs = groupby(tasks, lambda task: task.is_recordable)
        for number, (is_recordable, run) in enumerate(runs):
            work = partial(_in_order, list(run))
            if not is_recordable:
                work()
                continue
            if (name, number) not in self._operator_replays:
                self._operator_replays[name, number] = self._backend.recorded(work)
            self._operator_replays[name, number]()

    def _keep(self, border: Border) -> Border:
        """Copy a border into the arrays that the recordings use."""
        self._border = self._border or Border(*map(self._backend.xp.empty_like, border))
        for given, kept in zip(border, self._border, strict=True):
            self._backend.copy(given, kept)
        return self._border

    def _combine_basis(self, weights: HostArray) -> None:
        """Put the weighted sum of the basis in `_image`. The weights travel as arguments."""
        padded = np.pad(weights, (0, RESTART + 1 - len(weights))).tolist()
        for first in range(0, max(len(weights), 1), _BLOCK):
            block = slice(first, first + _BLOCK)
            factors = dict(enumerate(padded[block]))
            self._backend.fused(_accumulate, float(first), factors, self._basis[block], self._image)

    def _measure_image(self) -> None:
        total = self._scalars[_IMAGE:_BORDER]
        self._backend.fused(inner_product, self._image, self._image, totals=total)

    def _normalise_image(self) -> None:
        self._backend.fused(_normalise, self._scalars[_IMAGE, ...], self._image, self._unit)

    def _advance(self) -> None:
        squares = self._scalars[_RESIDUAL, ...], self._scalars[_IMAGE, ...]
        self._backend.fused(_add_scaled, *squares, self._direction, self._x)

    def _find_residual(self, border: Border | None) -> None:
        """Turn `_image` from A x into the residual, and measure that."""
        fused, image, scalars = self._backend.fused, self._image, self._scalars
        fused(combine, self._rhs, -1.0, image, image)
        if border:
            self._project(border.mode, border.normal, image)
        self._measure_image()
        self._backend.copy(scalars[_IMAGE:_BORDER], scalars[_RESIDUAL:_IMAGE])

    def _project(self, gauge: Array, along: Array, vector: Array) -> None:
        """vector −= (gauge · vector) along."""
        self._backend.fused(inner_product, gauge, vector, totals=self._scalars[_BORDER:])
        self._backend.fused(_subtract, {0: self._scalars[_BORDER, ...]}, along[None], vector)


def _in_order(tasks: Sequence[_Task]) -> None:
    for task in tasks:
        task.work()


def _start(xp: Namespace, given: Array, rhs: Array, image: Array, x: Array) -> list[Sum]:
    """Start from x = 0, where the right-hand side, the residual and the image are one vector."""
    rhs[...] = image[...] = given
    x[...] = 0.0
    return [Sum(given * given)] * 3


def _normalise(xp: Namespace, square: Array, vector: Array, out: Array) -> None:
    """Scale to length 1, as a preconditioner in single precision needs. A breakdown gives zeros."""
    out[...] = xp.where((square > 0) & (square < math.inf), 1 / xp.sqrt(square) * vector, 0.0)


def _add_scaled(xp: Namespace, first: Array, second: Array, vector: Array, out: Array) -> None:
    """Undo two normalisations, by vectors of those squared lengths, and add the result."""
    out += xp.sqrt(first) * xp.sqrt(second) * vector


def _subtract(xp: Namespace, factors: dict[int, Array], rows: Array, vector: Array) -> None:
    vector -= sum(factor * rows[k] for k, factor in factors.items())


def _accumulate(
    xp: Namespace, first: Array, factors: dict[int, Array], rows: Array, out: Array
) -> None:
    """Add a block of the basis, which starts at vector `first`. Block 0 overwrites `out`."""
    out[...] = xp.where(first > 0, out, 0.0) + sum(f * rows[k] for k, f in factors.items())
