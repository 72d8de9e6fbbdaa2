"""The part of an unsymmetric tangent that the assembled, symmetric matrix leaves out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.terms.body import Body


class UnsymmetricPart:
    """The tangent less the symmetric matrix, as an operator. Each term holds its piece of it."""

    def __init__(self, body: Body) -> None:
        self._body, xp = body, body.backend.xp
        self._force = xp.zeros(body.layout.size)
        self._nodal_force = xp.zeros(body.layout.size) if body.mapping else self._force
        self._shares, self._shares_on_host = xp.zeros(2), [0.0, 0.0]
        self.replaced_rows: Array = None  # 1 where the assembled matrix is only a stand-in

    def follow(self, share: float, memory: float) -> None:
        """Update the operator to the body's trial, with the shares of `Stiffness.tangent`."""
        if (shares := [share * (1 - memory), memory]) != self._shares_on_host:
            self._shares_on_host = shares
            self._shares[...] = self._body.backend.to_device(np.array(shares))
        self._body.replay(self._update_unsymmetric_part)

    def memory(self) -> dict[str, Array]:
        """The operator's arrays by name, for a checkpoint. In a search they are a running mean."""
        terms = self._body.terms
        return {name: array for term in terms for name, array in term.unsymmetric_memory().items()}

    def recall(self, memory: Mapping[str, HostArray]) -> None:
        """Take over the arrays of a checkpoint, if it has them."""
        for name, array in self.memory().items():
            if np.shape(memory.get(name, ())) == array.shape:
                array[...] = self._body.backend.to_device(memory[name])

    def add_product(self, x: Array, out: Array) -> None:
        """Add the operator's product with x to `out`, in the rows of the unknowns."""
        body, backend = self._body, self._body.backend
        nodal = body.nodal_change(x)
        backend.fill(self._nodal_force, 0.0)
        for term in body.terms:
            term.add_unsymmetric_product(nodal, self._nodal_force)
        self.add_force(body.gather_remainder(self._nodal_force, self._force), out)

    def force_of(self, add: Callable[[Any, Array, Array], None], given: Any, x: Array) -> Array:
        """What `add(given, nodal, force)` adds for x. The result lasts until the next product."""
        nodal = self._body.nodal_change(x)
        self._body.backend.fill(self._nodal_force, 0.0)
        add(given, nodal, self._nodal_force)
        return self._body.gather(self._nodal_force, self._force)

    def add_force(self, force: Array, out: Array) -> None:
        """Add a force to a product of the assembled matrix, in the rows of the unknowns."""
        self._body.backend.fused(_add_free, self._body.free, self.replaced_rows, force, out)

    def _update_unsymmetric_part(self) -> None:
        nodal = self._body.nodal(self._body.trial.displacement)
        for term in self._body.terms:
            term.update_unsymmetric_part(nodal, self._shares[0, ...], self._shares[1, ...])


def _add_free(xp: Namespace, free: Array, replaced: Array, force: Array, out: Array) -> None:
    out[...] = (out if replaced is None else (1 - replaced) * out) + free * force
