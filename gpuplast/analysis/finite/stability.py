"""Whether an equilibrium is stable, judged by its tangent.

A direct solver counts its negative pivots. CG instead solves for a random force, which excites
every mode, also those that the loads of a perfect structure never do. As long as CG meets only
positive curvature, its residual cannot shrink along a mode whose eigenvalue is negative. So a
solve that gets well below that mode's share of the force shows that there is no such mode.

For a tangent that is not symmetric, a definite symmetric part still proves stability. An
indefinite one proves nothing, as under a follower load, and then the whole tangent decides.
"""

from operator import mul

import numpy as np

from gpuplast.analysis.finite.newton import FiniteNewton
from gpuplast.arrays import Array, Namespace
from gpuplast.errors import log

_MARGIN = 0.1  # of a mode's usual share of a random force, 1 / √n. A smooth mode shows far sooner
_ARNOLDI_STEPS = 10
# Of an eigenvalue: the residual below which its estimate is believed. Far from symmetry, an
# estimate with a larger one may lie near no eigenvalue at all.
_SURE = 1e-3
_NEUTRAL = 1e-3  # of the force by which loads follow a motion: a resistance below it has no sign
_NUDGE = 1e-8  # of the body's size: the motion by which loads are differenced


class Stability:
    """Judges the equilibrium that Newton's method has just found."""

    def __init__(self, newton: FiniteNewton) -> None:
        self._newton, self._body, self._backend = newton, newton.body, newton.body.backend
        layout = self._body.layout
        self._tolerance = min(_MARGIN / (layout.whole_row_count * layout.dimension) ** 0.5, 1e-3)
        shape = layout.whole_row_count, layout.dimension
        self._phases = layout.from_user(np.random.default_rng(0).random(shape))
        self.checks = 0  # so far. Each has a force of its own
        self._has_warned = False

    def of_trial(self) -> bool:
        """Whether the trial is stable. A loss of stability is confirmed by its exact tangent."""
        newton = self._newton
        self.checks += 1
        if newton.has_near_tangent:
            if self._is_tangent_stable():
                return True
            if not newton.seeks_minimum:  # it was unstable before, so that is no news
                return False
        newton.use_tangent_of_trial()
        newton.has_near_tangent = True
        return self._is_tangent_stable()

    def _is_tangent_stable(self) -> bool:
        force = self._backend.xp.empty_like(self._phases)
        self._backend.fused(_random_force, self._phases, float(self.checks), self._body.free, force)
        probe = self._newton.tangent_system.probe(force, self._tolerance)
        self._newton.linear_iterations += probe.iterations
        if probe.is_indefinite:
            return not (self._body.is_symmetric or self._has_negative_eigenvalue(force))
        if not probe.converged:
            self._warn_of_doubt()
        return True

    def _warn_of_doubt(self) -> None:
        if not self._has_warned:
            is_direct = self._newton.tangent_system.solver_name in ("direct", "cudss")
            log.warning(
                "The linear solver could not tell whether an equilibrium is stable, so the body "
                "may buckle unseen. %s",
                "Look for a part that is barely held."
                if is_direct
                else 'To find out, set solver.linear = "direct".',
            )
        self._has_warned = True

    def _has_negative_eigenvalue(self, start: Array) -> bool:
        """Whether one of the tangent's eigenvalues that lie nearest zero is real and negative.

        They come from Arnoldi's method on the inverse. One that has just crossed is among them.
        """
        backend, basis = self._backend, [start / self._backend.norm(start)]
        hessenberg = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
        for k in range(_ARNOLDI_STEPS):
            image, _, converged, *_ = self._newton.solution_for(basis[k], self._tolerance / 100)
            if not converged:
                self._warn_of_doubt()
                break
            for row, vector in enumerate(basis):
                hessenberg[row, k] = backend.dot(vector, image)
                image = image - hessenberg[row, k].item() * vector
            hessenberg[k + 1, k] = length = backend.norm(image)
            values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
            is_sure = length * abs(vectors[-1]) <= _SURE * abs(values)
            for place in np.flatnonzero(is_sure & (values.imag == 0) & (values.real < 0)):
                mode = sum(map(mul, vectors[:, place].real.tolist(), basis))
                if -1 / values[place].real > _NEUTRAL * self._following_force(mode):
                    return True
            if not length > 1e-12 * abs(values).max():  # the softest motions hold no more
                break
            basis.append(image / length)
        return False

    def _following_force(self, mode: Array) -> float:
        """The norm of the force by which the loads follow a motion.

        A bar that is pulled by a follower load swings about its grip with next to no resistance.
        What is left of that is the error of the mesh, and may have either sign.
        The skew part of the load stiffness is no measure: on a thin plate's edge, it is far larger.
        """
        body, xp = self._body, self._backend.xp
        if not body.following:
            return 0.0
        length = _NUDGE * body.layout.extent
        nodal = body.nodal(body.trial.displacement).copy()
        before, after = xp.zeros_like(mode), xp.zeros_like(mode)
        body.following.add_force(nodal + length * body.nodal_change(mode), after, None)
        body.following.add_force(nodal, before, None)
        return self._backend.norm(body.free * body.gathered(after - before)) / length


def _random_force(xp: Namespace, phases: Array, number: Array, free: Array, out: Array) -> None:
    turned = (1009 + number) * number * phases
    out[...] = free * (turned - xp.floor(turned) - 0.5)
