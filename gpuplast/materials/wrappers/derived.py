"""The tangent of a law that gives none: the derivative of its own code."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace, chunks
from gpuplast.backend.tracing import Trace, UntraceableError, is_tracing, signature_of, trace
from gpuplast.backend.tracing.derivatives import jacobian, variables
from gpuplast.backend.tracing.interpreter import interpret
from gpuplast.materials import voigt
from gpuplast.materials.base import Material, Response, State, state_at
from gpuplast.materials.kinds import is_built_in, sample_of, varying_parameters
from gpuplast.materials.wrappers.base import Wrapper, law_of, wrappers_of
from gpuplast.materials.wrappers.probing import Findings, by_differences, findings_of
from gpuplast.materials.wrappers.shielded import held_to_protocol

_SOFTEST = 0.01  # of the elastic moduli. A tangent that is all round-off must not be scaled up
_DIFFERENCED_POINTS = 2**12  # at a time, since each is copied twice for each component


@dataclass(frozen=True, kw_only=True, eq=False)
class Derived(Wrapper):
    """An evaluated law that returns no tangent, with one.

    In a kernel the tangent is the derivative of the trace. Array code runs that same derivative
    uncompiled. Only a law that cannot be traced gets finite differences.
    """

    findings: Findings
    is_traceable: bool = True

    _traces: dict[Hashable, Trace] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def if_needed(cls, law: Material, components: int, probes: bool) -> Material:
        """The law, wrapped unless it gives its own tangent. Only a solver needs it probed."""
        with np.errstate(all="ignore"):
            law = held_to_protocol(law, components)
            if _gives_tangent(law, components):
                return law
            findings = Findings()
            with suppress(Exception):  # the law may refuse strains that its own model never has
                findings = findings_of(law, components) if probes else findings
        return cls(young=law.young, poisson=law.poisson, solid=law, findings=findings)

    @property
    def can_yield(self) -> bool:  # type: ignore[override]
        """To a solver, that is whether the tangent can differ from the elastic one."""
        return self.solid.can_yield or self._has_nonlinear_elasticity

    @property
    def symmetric(self) -> bool:
        return self.findings.is_symmetric and self.solid.symmetric

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        if is_tracing(xp):
            strain = variables(strain)
            response = self.solid.update(xp, strain.copy(), state)
            derivative: Callable[[], Array] = partial(jacobian, response.stress.copy(), strain)
        else:
            response = self.solid.update(xp, strain, state)
            given = strain.copy(), state, response.stress.copy()
            derivative = partial(self._derivative_in_arrays, xp, *given)
        derivative, marked = cache(derivative), response.plastic
        if self._has_nonlinear_elasticity:
            marked = ~xp.zeros(strain.shape[1], dtype=bool)

        def tangent() -> Array:
            return xp.where(marked, derivative(), self.elastic_tangent(xp, len(strain)))

        guide = response._guide or (lambda: self._guide_for(xp, tangent()))
        return Response(response.stress, response.state, marked, tangent, guide, response.plastic)

    @property
    def _has_guide(self) -> bool:
        return self.solid._has_guide or not self.findings.is_nearly_symmetric

    @property
    def _has_nonlinear_elasticity(self) -> bool:
        return self.solid._has_nonlinear_elasticity or not self.findings.has_linear_elasticity

    def _traits(self) -> Hashable:
        return self.findings

    def _untraced(self) -> Self:
        return replace(self, is_traceable=False)

    def _guide_for(self, xp: Namespace, tangent: Array) -> Array:
        """A symmetric matrix near the tangent D = S + A, for the preconditioner.

        Non-associated flow makes the symmetric part S indefinite. With the elastic compliance C,
        S + Aᵀ C D + Dᵀ C A is not, and like D it has no stiffness along a free flow. Nonlinear
        elasticity has no fixed C. There, S + Aᵀ C A / r needs only its size: r is the mean of C D.
        """
        count = len(tangent)
        skew = (tangent - tangent.transpose(1, 0, 2)) / 2
        strains = xp.stack([self.elastic_strain(skew[:, k]) for k in range(count)])
        if self._has_nonlinear_elasticity:
            mean = sum(self.elastic_strain(tangent[:, k])[k] for k in range(count)) / count
            other = skew / xp.maximum(2 * mean, _SOFTEST)
        else:
            other = tangent
        half: Array = sum(voigt.outer(strains[:, k], other[k]) for k in range(count))
        return tangent - skew + half + half.transpose(1, 0, 2)

    def _derivative_in_arrays(
        self, xp: Namespace, strain: Array, state: State, stress: Array
    ) -> Array:
        if self.is_traceable:
            on_host = getattr(xp, "asnumpy", np.asarray)
            parameters, host_state = (
                {name: on_host(values) for name, values in arrays.items()}
                for arrays in (varying_parameters(self.solid), state)
            )
            with suppress(UntraceableError):
                given = parameters, host_state, on_host(strain), on_host(stress)
                return xp.asarray(self._interpreted(*given))
        pieces = [
            by_differences(self.solid.at(chunk), xp, strain[:, chunk], state_at(state, chunk))
            for chunk in chunks(strain.shape[1], _DIFFERENCED_POINTS)
        ]
        return xp.concatenate(pieces, axis=2)

    def _interpreted(
        self, parameters: State, state: State, strain: HostArray, stress: HostArray
    ) -> HostArray:
        """The derivative of the trace, provided that the trace gives the array code's `stress`."""

        def differentiate(
            xp: Namespace, parameters: State, state: State, strain: Array, out: Array
        ) -> None:
            strain = variables(strain)
            found = self.solid.with_parameters(parameters.get).update(xp, strain.copy(), state)
            out[:, 0], out[:, 1:] = found.stress, jacobian(found.stress, strain)

        out = np.empty((len(strain), 1 + len(strain), strain.shape[1]))
        arguments: list[Any] = [parameters, state, strain, out]
        if (key := signature_of(arguments)[0]) not in self._traces:
            self._traces[key] = trace(differentiate, arguments)
        interpret(self._traces[key], arguments)
        if (abs(out[:, 0] - stress) > 1e-7 * np.nan_to_num(abs(stress)).max()).any():
            raise UntraceableError("its trace and its array code give different results")
        return out[:, 1:]


def is_derived(material: Material) -> bool:
    return any(isinstance(wrapper, Derived) for wrapper in wrappers_of(material))


def slow_notice(material: Material, reason: object) -> str:
    """What to say of a material that cannot be traced."""
    name = type(law_of(material)).__name__
    notice = f"The material {name} runs as array code, which is slower than a kernel: {reason}."
    return notice + (" Its tangent comes from finite differences." if is_derived(material) else "")


def _gives_tangent(law: Material, components: int) -> bool:
    if is_built_in(law):
        return law._gives_tangent
    count = 3
    sample, strain = sample_of(law, count), np.full((components, count), -1e-6)
    try:
        response = sample.update(np, strain, sample.initial_state(np, components, count))
        return response.tangent is not Response.tangent
    except Exception:  # it may be written for one back end. If it is at fault, the run will say so
        return True
