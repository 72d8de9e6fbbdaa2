"""The geostatic step, which brings the initial stress to equilibrium before time 0."""

from itertools import pairwise

from gpuplast.analysis.control import LoadControl
from gpuplast.analysis.increments import MAX_CUTS, Equilibrium, IncrementController, Sizes
from gpuplast.analysis.newton import Newton
from gpuplast.arrays import Array
from gpuplast.errors import InputError
from gpuplast.materials import strain_at_stress
from gpuplast.problem.problem import Problem
from gpuplast.terms.body import Body


def prestress(problem: Problem, body: Body) -> float:
    """Give the body its springs' preload, and all eigenstrains and the origin that it will need.

    Returns the norm of a displacement whose strains are of the size of the initial ones.
    """
    model, layout, largest = problem.model, body.layout, 0.0
    if model.initial or any(stage.reset_displacement for stage in model.stages):
        body.reset_displacement()
    for block in layout.blocks:
        is_there = [
            block.region in resolved.active.regions
            for resolved in (problem.stages.first, *problem.stages.listed)
        ]
        if any(now and not before for before, now in pairwise(is_there)):
            body.solid.offset(block)
            for term in body.terms:
                term.expect_later(block)
        if (stress := problem.initial_stresses.pop(block.region, None)) is not None:
            strain = strain_at_stress(
                block.region.material, stress.reshape(-1, layout.components).T
            )
            body.solid.offset(block)[...] = body.backend.to_device(block.from_region(-strain))
            largest = max(largest, float(abs(strain).max()))
            for term in body.terms:
                term.adopt_eigenstrains([block], body.accepted.displacement)  # still zero
    rests = {f"{key}.rest": -stretch for key, stretch in problem.initial_stretches.items()}
    body.restore_element_state(rests, rests.__getitem__)
    largest = body.backend.ranks.reduce(largest, "max")
    return float(largest * problem.mesh.diagonal * layout.whole_row_count**0.5)


def geostatic_step(newton: Newton, force: Array) -> None:
    """Balance the initial stress with `force`, giving up what is unbalanced in increments."""
    body, controller = newton.body, IncrementController(newton)
    body.evaluate(body.accepted.displacement)
    body.accept()
    # Where springs alone hold the stress, the sum of all forces is no measure of their balance.
    of_solid = body.backend.xp.zeros_like(force)
    body.solid.add_accepted_force(body.nodal(body.accepted.displacement), of_solid)
    newton.scales.force = body.backend.norm(body.gathered(of_solid))
    excess = body.free * (body.accepted.internal_force - force)

    def attempt(released: float) -> Equilibrium | None:
        control, before = LoadControl(force + (1 - released) * excess), newton.iterations
        if newton.solve(newton.elastic_start(control.force, 0 * force), control):
            return Equilibrium(control, newton.iterations - before)
        return None

    released, size = 0.0, 1.0
    while released < 1:
        taken = controller.find(attempt, Sizes(size, 2**-MAX_CUTS, start=released, stop=1.0))
        if taken is None:
            left = 1 - released
            raise InputError(
                f"it cannot be brought to equilibrium: the ground gives way with {100 * left:.2g}% "
                "of the imbalance left. Check the loads and supports that act at time 0, and the "
                "strength; or leave [initial] out, and let the weight grow.",
                "initial",
            )
        body.accept()
        released, size = taken.end, 2 * taken.size
    body.reset_displacement()
