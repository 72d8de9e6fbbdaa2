"""Which solid, tangent system, form of Newton's method and stepper a model takes.

Each of the rarer ones is imported where it is chosen, so that a plain run does not load it.
"""

from functools import partial

from gpuplast.analysis.collapse.newton import SearchNewton
from gpuplast.analysis.loading import Loading
from gpuplast.analysis.newton import Newton
from gpuplast.analysis.staging import Staging
from gpuplast.analysis.stepping import Stepper
from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.assembly.assembler import Assembler
from gpuplast.model.model import Model
from gpuplast.problem.problem import Problem
from gpuplast.problem.spurious_modes import describe_spurious_mode
from gpuplast.terms.body import Body
from gpuplast.terms.solid import Solid


def solid_for(assembler: Assembler, reduces_strength: bool) -> Solid:
    if not assembler.layout.kinematics.is_finite:
        return Solid(assembler, reduces_strength)
    from gpuplast.terms.finite.solid import FiniteSolid

    return FiniteSolid(assembler, reduces_strength)


def tangent_system_for(problem: Problem) -> type[TangentSystem]:
    if not problem.pressures:
        return TangentSystem
    from gpuplast.analysis.mixed.tangent_system import MixedSystem

    return MixedSystem


def newton_for(model: Model, body: Body, tangent_system: TangentSystem) -> Newton:
    if body.layout.kinematics.is_finite or model.analysis.type == "arc-length":
        from gpuplast.analysis.finite.newton import FiniteNewton

        return FiniteNewton(body, tangent_system, model.solver)
    method = Newton if model.analysis.type == "load-path" else SearchNewton
    return method(body, tangent_system, model.solver)


def stepper_for(problem: Problem, newton: Newton, loading: Loading, staging: Staging) -> Stepper:
    """The stepper that goes with the `newton` of `newton_for`."""
    if isinstance(newton, SearchNewton):
        return _search(problem, newton, loading, staging)
    if type(newton) is Newton:
        stepper = Stepper(newton, loading, staging, problem.model.steps.adaptive)
    else:
        stepper = _finite_stepper(problem.model, newton, loading, staging)
    if problem.model.analysis.type == "load-path":
        stepper.suspect = partial(describe_spurious_mode, problem)
    return stepper


def _search(problem: Problem, newton: SearchNewton, loading: Loading, staging: Staging) -> Stepper:
    from gpuplast.analysis.collapse.limit_load import LimitLoad
    from gpuplast.analysis.collapse.strength_reduction import StrengthReduction

    analysis = problem.model.analysis
    search = LimitLoad if analysis.type == "limit-load" else StrengthReduction
    return search(newton, loading, staging, analysis.tolerance, problem.unlocking())


def _finite_stepper(model: Model, newton: Newton, loading: Loading, staging: Staging) -> Stepper:
    from gpuplast.analysis.finite.newton import FiniteNewton
    from gpuplast.analysis.finite.path import PathFollowing, PeakSearch
    from gpuplast.analysis.finite.stepping import FiniteStepper

    assert isinstance(newton, FiniteNewton)
    if model.analysis.type == "load-path":
        return FiniteStepper(newton, loading, staging, model.steps.adaptive)
    follower = PathFollowing if model.analysis.type == "arc-length" else PeakSearch
    return follower(newton, loading, staging, model.analysis)
