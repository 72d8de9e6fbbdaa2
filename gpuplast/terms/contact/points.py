"""Contact at the nodes of the first surface, in array code.

Each node has a spring in series with its law, which its multiplier stretches: the augmented
Lagrangian of Alart and Curnier (1991) and of Simo and Laursen (1992). Once the multiplier equals
the traction, that spring adds nothing to the gap or to the slip. Friction is a return to a cone.

Vectors are in the node's frame: the normal first, and then the tangents. `at` holds the arrays and
the numbers of `ContactState`, by name.
"""

from typing import TYPE_CHECKING, NamedTuple

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import Sum

if TYPE_CHECKING:
    from gpuplast.terms.contact.laws import Behaviour

Arrays = dict[str, Array]

_TOUCHING = 1e-6  # in facets: a first guess takes a gap this narrow to be closed
_FADING = 10.0  # cohesion is gone at this many times the slip that it takes to mobilise it


class Response(NamedTuple):
    """The state of the nodes after a step. Forces and stiffnesses are per area."""

    overlap: Array
    traction: Array  # (d, nodes): the pressure, and the shear that resists the slip
    slope: Array  # of the pressure
    stick_slope: Array  # of the shear if the node stuck; 0 where it is open
    held: Array  # the share of the trial shear that is left after the return: 1 where it sticks
    direction: Array  # of the slip; 0 where it sticks
    drag: Array  # the derivative of the shear by the overlap
    slip: Array  # in this step, beyond what is elastic
    energy: Array


class Mismatch(NamedTuple):
    """How far the multipliers are from the tractions. All but the first are norms over the area."""

    force: Array  # of what an update would add to the tractions
    change: Array  # of the same
    shear_change: Array
    traction: Array
    shear: Array
    accepted: Array  # the traction at the start of the increment


class Points:
    """The kernels of one behaviour. `values` are the relative displacements, and become forces."""

    def __init__(self, behaviour: "Behaviour") -> None:
        self.behaviour = behaviour

    def force(self, xp: Namespace, values: Array, at: Arrays) -> list[Sum]:
        now, areas = self.response(xp, values, at, at["multipliers"]), at["areas"]
        values[...] = areas * now.traction
        at["holding"][...] = xp.stack([now.slope, xp.where(now.held < 1, 0.0, now.stick_slope)])
        has_tangent = (now.slope > 0) | (now.stick_slope > 0) | (self._start(xp, at).slope > 0)
        has_tangent = (has_tangent & (areas > 0)) | (at["floats"] > 0)
        compliance = _compliances(at)[0] + 1 / self.behaviour.law.steepest
        return [
            Sum(xp.where(has_tangent, 1.0, 0.0)),
            Sum(areas * compliance * now.traction[0] ** 2),
        ]

    def commit(self, xp: Namespace, values: Array, at: Arrays) -> list[Sum]:
        now, areas = self.response(xp, values, at, at["multipliers"]), at["areas"]
        is_touching = (areas > 0) & (now.stick_slope + now.slope > 0)
        stretch = at["elastic_slip"] + values[1:] - at["rest"][1:] - now.slip
        at["elastic_slip"][...] = xp.where(is_touching & (now.stick_slope > 0), stretch, 0.0)
        at["slip"][...] += xp.where(is_touching, now.slip, 0.0)
        at["traction"][...] = xp.where(areas > 0, now.traction, 0.0)
        at["kept_multipliers"][...] = xp.where(is_touching, at["multipliers"], 0.0)
        at["multipliers"][...] = at["kept_multipliers"]
        at["overlap"][...], at["rest"][...] = now.overlap, values
        return [Sum(areas * now.energy), Sum(areas * (now.traction[1:] * now.slip).sum(axis=0))]

    def resultant(self, xp: Namespace, at: Arrays) -> list[Sum]:
        """The accepted force on the first surface, along the axes."""
        return [Sum(-at["areas"] * (at["traction"][:, None] * at["frames"]).sum(axis=0))]

    def accepted_force(self, xp: Namespace, values: Array, at: Arrays) -> None:
        values[...] = at["areas"] * at["traction"]

    # The multipliers

    def mismatch(self, xp: Namespace, values: Array, at: Arrays) -> list[Sum]:
        """The sums of `Mismatch`, which are the squares of its norms.

        A node's change counts as if spread over its whole area. One that is barely covered says
        almost what its neighbour does, so its multiplier settles slowly, and moves nothing.
        """
        now, areas = self.response(xp, values, at, at["multipliers"]), at["areas"]
        change, compliances = now.traction - at["multipliers"], _compliances(at)
        normal = (compliances[0] * now.slope * change[0]) ** 2
        shear = ((compliances[1] * now.held * now.stick_slope * change[1:]) ** 2).sum(axis=0)
        sizes = ((each**2).sum(axis=0) for each in (now.traction, now.traction[1:], at["traction"]))
        both, cover = normal + shear, at["cover"]
        squares = areas * both, cover * both, cover * shear, *sizes
        return [Sum(areas * each) for each in squares]

    def update(self, xp: Namespace, values: Array, at: Arrays) -> None:
        now = self.response(xp, values, at, at["multipliers"])
        at["multipliers"][...] = xp.where(at["areas"] > 0, now.traction, 0.0)

    # Stiffness

    def tangent(
        self, xp: Namespace, values: Array, at: Arrays, share: Array, memory: Array, out: Array
    ) -> None:
        """The symmetric part: `share` of the tangent, and as if all stuck for the rest."""
        now, d = self.response(xp, values, at, at["multipliers"]), len(values)
        normal, shear = self._seating(xp, now, at)
        out[...] = 0.0
        out[0, 0] = (1 - memory) * (now.slope + normal)
        for i in range(1, d):
            out[i, i] = (1 - memory) * (now.stick_slope + shear)
            out[i, i] -= share * now.stick_slope * (1 - now.held)
            for j in range(1, d):
                across = now.held * now.direction[i - 1] * now.direction[j - 1]
                out[i, j] -= share * now.stick_slope * across
        out *= at["areas"]
        at["in_matrix"][...] = xp.where(now.slope > 0, 1.0, 0.0)

    def closing_work(self, xp: Namespace, values: Array, direction: Array, at: Arrays) -> list[Sum]:
        """The work along a direction of the tractions at nodes that the last tangent had open."""
        now = self.response(xp, values, at, at["multipliers"])
        work = at["areas"] * (now.traction * direction).sum(axis=0)
        return [Sum(xp.where(at["in_matrix"] > 0, 0.0, work))]

    def start_tangent(self, xp: Namespace, at: Arrays, out: Array) -> None:
        """The stiffness for a first guess: what is closed stays closed, and sticks."""
        start = self._start(xp, at)
        normal, shear = self._seating(xp, start, at)
        out[...] = 0.0
        out[0, 0] = at["areas"] * (start.slope + normal)
        for i in range(1, len(out)):
            out[i, i] = at["areas"] * (start.stick_slope + shear)

    def start_force(self, xp: Namespace, values: Array, at: Arrays) -> None:
        """The product of `start_tangent` with the values."""
        start = self._start(xp, at)
        normal, shear = self._seating(xp, start, at)
        values[0] *= at["areas"] * (start.slope + normal)
        values[1:] *= at["areas"] * (start.stick_slope + shear)

    def own_load(self, xp: Namespace, values: Array, at: Arrays) -> None:
        """The force by which time alone has put the accepted state out of balance."""
        values[...] = at["areas"] * (at["traction"] - self._start(xp, at).traction)

    def keep_drag(
        self, xp: Namespace, values: Array, at: Arrays, share: Array, memory: Array
    ) -> None:
        drag = self.response(xp, values, at, at["multipliers"]).drag
        at["drag"][...] = share * at["areas"] * drag + memory * at["drag"]

    def drag_force(self, xp: Namespace, values: Array, at: Arrays) -> None:
        values[1:] = at["drag"] * values[0]
        values[0] = 0.0

    # The law

    def response(
        self, xp: Namespace, values: Array, at: Arrays, multipliers: Array, slack: Array = 0.0
    ) -> Response:
        """The step from the accepted state to the relative displacement `values`."""
        behaviour, compliances = self.behaviour, _compliances(at)
        offset, fading, end, rate = at["offsets"]
        overlap = values[0] + at["shift"] - offset
        overlap -= fading * xp.minimum(xp.maximum((end - at["time"]) * rate, 0.0), 1.0)
        augmented = overlap + compliances[0] * multipliers[0]
        pressure, slope, energy = behaviour.law.at(xp, augmented, compliances[0], slack)
        step, none = values[1:] - at["rest"][1:], 0.0 * pressure
        if not behaviour.has_shear:
            traction = xp.concatenate([pressure[None], 0 * step])
            return Response(overlap, traction, slope, none, none, 0 * step, 0 * step, step, energy)
        stretch = at["elastic_slip"] + step + compliances[1] * multipliers[1:]
        compliance = compliances[1] + 1 / behaviour.stick_stiffness
        if behaviour.is_tied:
            shear = stretch / compliance
            energy += (shear**2).sum(axis=0) * (0.5 / behaviour.stick_stiffness)
            traction, zeros = xp.concatenate([pressure[None], shear]), 0 * step
            stiff = 1 / compliance
            return Response(overlap, traction, slope, stiff, none + 1, zeros, zeros, zeros, energy)
        strength, growth = self._strength(xp, at, augmented, pressure, slope)
        stick_slope, softening = 1 / compliance, none
        if behaviour.elastic_slip:  # the slip at which it gives way is fixed, whatever the pressure
            reach = behaviour.elastic_slip * at["sizes"]
            span = reach + compliance * strength
            stick_slope, softening = strength / span, reach / span**2
        trial = stick_slope * stretch
        size = xp.sqrt((trial**2).sum(axis=0))
        length = xp.sqrt((stretch**2).sum(axis=0))
        slips = (size > strength) | ((strength <= 0) & (length > slack))
        held = xp.where(slips, strength / xp.where(size > 0, size, 1.0), 1.0)
        direction = xp.where(slips, stretch / xp.where(length > 0, length, 1.0), 0.0)
        shear = held * trial
        energy += (shear**2).sum(axis=0) * (0.5 / behaviour.stick_stiffness)
        return Response(
            overlap, xp.concatenate([pressure[None], shear]), slope,
            xp.where((slope > 0) | (strength > 0), stick_slope, 0.0), held, direction,
            growth * xp.where(slips, direction, softening * stretch), (1 - held) * stretch, energy,
        )  # fmt: skip

    def _strength(
        self, xp: Namespace, at: Arrays, overlap: Array, pressure: Array, slope: Array
    ) -> tuple[Array, Array]:
        """The strength in shear, and its derivative by the overlap.

        The cohesion fades over a narrow gap, since Newton's method cannot cross a jump.
        """
        strength = at["friction"] * xp.maximum(pressure, 0.0)
        growth = xp.where(pressure < 0, 0.0, at["friction"] * slope)
        if not self.behaviour.cohesion:
            return strength, growth
        if not self.behaviour.can_open:
            return strength + at["cohesion"], growth
        rate = at["stiffness"] / (_FADING * self.behaviour.cohesion)
        left = xp.minimum(xp.maximum(1 + rate * overlap, 0.0), 1.0)
        growth += xp.where((left > 0) & (left < 1), at["cohesion"] * rate, 0.0)
        return strength + left * at["cohesion"], growth

    def _start(self, xp: Namespace, at: Arrays) -> Response:
        """The response at the accepted displacement."""
        return self.response(xp, at["rest"], at, at["kept_multipliers"], _TOUCHING * at["sizes"])

    def _seating(self, xp: Namespace, now: Response, at: Arrays) -> tuple[Array, Array]:
        """Springs that lead a part which nothing else holds to its seat: normal, and along.

        Under the unbalanced force they give way by about the gap, and sideways by a facet. They
        are only in the matrix and fade with that force, as in Levenberg and Marquardt's method, so
        they change neither the answer nor the last iterations.
        """
        traction = at["floats"] * at["unbalanced"] * at["per_area"]
        normal = xp.minimum(traction / (abs(now.overlap) + at["seat"]), at["stiffness"])
        is_open = (now.slope <= 0) | (
            (now.overlap < -_TOUCHING * at["sizes"]) & (now.slope < normal)
        )
        return xp.where(is_open, normal, 0.0), xp.minimum(traction / at["sizes"], at["stiffness"])


def _compliances(at: Arrays) -> Array:
    """The normal and shear compliances of the springs in series with the law.

    No answer depends on their `softening`.
    """
    return at["compliances"] + at["softening"] / at["stiffness"]
