"""The part of an unsymmetric tangent that the assembled, symmetric matrix leaves out."""

from collections.abc import Mapping

import numpy as np

from gpuplast.analysis.body import Body
from gpuplast.arrays import Array, HostArray, Namespace


class Remainder:
    """The tangent less its symmetric guide: moduli at the integration points, never assembled."""

    def __init__(self, body: Body) -> None:
        self._body, xp, count = body, body.backend.xp, body.layout.components
        self._moduli = {
            part: xp.zeros((count, count, part.point_count))
            for part in body.layout.parts
            if part.material._has_guide
        }
        self._force = xp.zeros(body.layout.size)
        self._nodal_force = xp.zeros(body.layout.size) if body.mapping else self._force
        self._shares, self._shares_on_host = xp.zeros(2), [0.0, 0.0]

    def follow(self, share: float, memory: float) -> None:
        """Update the moduli to the body's trial, with the shares of `Stiffness.tangent`."""
        if (shares := [share * (1 - memory), memory]) != self._shares_on_host:
            self._shares_on_host = shares
            self._shares[...] = self._body.backend.to_device(np.array(shares))
        self._body.replay(self._update_remainder)

    def memory(self) -> dict[str, Array]:
        """The moduli by name, for a checkpoint. In a search they are a mean over many tangents."""
        return {f"remainder{part.index}": moduli for part, moduli in self._moduli.items()}

    def recall(self, memory: Mapping[str, HostArray]) -> None:
        """Take over the moduli of a checkpoint, if it has them."""
        for name, moduli in self.memory().items():
            if np.shape(memory.get(name, ())) == moduli.shape:
                moduli[...] = self._body.backend.to_device(memory[name])

    def add_product(self, x: Array, out: Array) -> None:
        """out += Bᵀ w R B x in the rows of the unknowns. It is recordable if the assembler is."""
        body, backend = self._body, self._body.backend
        nodal = body.nodal(x)
        backend.fill(self._nodal_force, 0.0)
        for batch, _, _, _ in body.batches():
            if batch.part in self._moduli:
                body.assembler.strain(batch, nodal, body.buffer)
                moduli = self._moduli[batch.part][..., batch.points]
                backend.fused(_apply, moduli, body.buffer[:, : batch.point_count])
                body.assembler.add_internal_force(batch, body.buffer, self._nodal_force)
        backend.fused(_add_free, body.free, body.gather(self._nodal_force, self._force), out)

    def _update_remainder(self) -> None:
        body, shares = self._body, (self._shares[0, ...], self._shares[1, ...])
        nodal = body.nodal(body.trial.displacement)
        for batch, law, at, _ in body.batches():
            if batch.part in self._moduli:
                moduli = self._moduli[batch.part][..., batch.points]
                law.run(law.remain, at, *shares, body.strain(batch, nodal), moduli)


def _apply(xp: Namespace, moduli: Array, values: Array) -> None:
    values[...] = (moduli * values[None]).sum(axis=1)


def _add_free(xp: Namespace, free: Array, force: Array, out: Array) -> None:
    out += free * force
