"""What a tangent that is not symmetric has beyond the matrix, which holds a symmetric guide."""

from gpuplast.analysis.body import Body
from gpuplast.arrays import Array, Namespace


class Remainder:
    """It is kept at the integration points, and never assembled."""

    def __init__(self, body: Body) -> None:
        self._body, xp, count = body, body.backend.xp, body.layout.components
        self._moduli = {
            part: xp.zeros((count, count, part.point_count))
            for part in body.layout.parts
            if part.material._has_guide
        }
        self._given, self._nodal, self._force = (xp.zeros(body.layout.size) for _ in range(3))

    def follow(self, share: float, memory: float) -> None:
        """The body's trial, as `Stiffness.tangent` does."""
        body = self._body
        nodal, shares = body.nodal(body.trial.displacement), body.backend.xp.empty(2)
        shares[0], shares[1] = share * (1 - memory), memory
        for batch, law, at, _ in body.batches():
            if batch.part in self._moduli:
                own = self._moduli[batch.part][..., batch.points]
                law.run(
                    law.remain, at, shares[0, ...], shares[1, ...], body.strain(batch, nodal), own
                )

    def add_product(self, x: Array, out: Array) -> None:
        backend = self._body.backend
        backend.copy(x, self._given)
        self._body.replay(self._multiply_remainder)
        backend.fused(_add_free, self._body.free, self._force, out)

    def _multiply_remainder(self) -> None:
        body, backend = self._body, self._body.backend
        nodal, force = body.nodal(self._given), self._nodal if body.mapping else self._force
        backend.fill(force, 0.0)
        for batch, _, _, _ in body.batches():
            if batch.part in self._moduli:
                body.assembler.strain(batch, nodal, body.buffer)
                own = self._moduli[batch.part][..., batch.points]
                backend.fused(_apply, own, body.buffer[:, : batch.point_count])
                body.assembler.add_internal_force(batch, body.buffer, force)
        body.gather(force, self._force)


def _apply(xp: Namespace, moduli: Array, values: Array) -> None:
    values[...] = (moduli * values[None]).sum(axis=1)


def _add_free(xp: Namespace, free: Array, force: Array, out: Array) -> None:
    out += free * force
