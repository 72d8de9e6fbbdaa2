"""Principal values and directions in closed form, sound where values coincide."""

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import is_tracing
from gpuplast.backend.tracing.derivatives import as_eigensystem
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY


def principal(xp: Namespace, stress: Array) -> tuple[Array, Array]:
    """The principal values (3, points) in falling order, and their directions (3, axes, points).

    A derived tangent is right where values coincide, whatever is built from the two.

    One direction is found first: z in two dimensions, else that of the value which lies furthest
    from the others. A plane rotation then gives the other two, however close their values are.
    """
    if len(stress) == 4:
        zero = xp.zeros_like(stress[0])
        one = zero + 1
        a, b, lone = (xp.stack([one if i == j else zero for j in range(3)]) for i in range(3))
        aa, bb, lone_value, ab = stress
    else:
        lone = _lone_direction(xp, stress)
        a = _perpendicular(xp, lone)
        b = _cross(xp, lone, a)
        aa, bb, lone_value, ab = (
            voigt.inner(stress, dyad(xp, u, v, 6))
            for u, v in ((a, a), (b, b), (lone, lone), (a, b))
        )
    centre, half_gap = (aa + bb) / 2, (aa - bb) / 2
    radius = xp.sqrt(half_gap * half_gap + ab * ab)
    # Of the two forms of the major direction, that which subtracts nothing.
    along = xp.maximum(radius + abs(half_gap), TINY)
    cosine, sine = _normalised(xp.where(half_gap < 0, xp.stack([ab, along]), xp.stack([along, ab])))
    # Each row is a value followed by its direction. The first two are in order already.
    high = xp.concatenate([(centre + radius)[None], cosine * a + sine * b])
    low = xp.concatenate([(centre - radius)[None], cosine * b - sine * a])
    other = xp.concatenate([lone_value[None], lone])
    on_top, at_bottom = other[0] > high[0], other[0] < low[0]
    middle = xp.where(on_top, high, xp.where(at_bottom, low, other))
    rows = xp.stack([xp.where(on_top, other, high), middle, xp.where(at_bottom, other, low)])
    if is_tracing(xp):
        whole = xp.concatenate([stress, xp.zeros((6 - len(stress), *stress.shape[1:]))])
        return as_eigensystem(whole[voigt.PLACES], rows[:, 0], rows[:, 1:])
    return rows[:, 0], rows[:, 1:]


def from_principal(xp: Namespace, values: Array, directions: Array, components: int) -> Array:
    """The stress (components, points) with those principal values and directions."""
    terms = [
        value * dyad(xp, v, v, components) for value, v in zip(values, directions, strict=True)
    ]
    return terms[0] + terms[1] + terms[2]


def dyad(xp: Namespace, u: Array, v: Array, components: int) -> Array:
    """The symmetric part of u ⊗ v, with the components of a stress."""
    return xp.stack(
        [
            u[i] * v[i] if i == j else (u[i] * v[j] + u[j] * v[i]) / 2
            for i, j in voigt.AXES[:components]
        ]
    )


def _lone_direction(xp: Namespace, stress: Array) -> Array:
    unit = voigt.deviator(voigt.deviator(stress))  # twice, as round-off can leave a trace
    unit /= xp.maximum(voigt.norm(unit), TINY)
    xx, yy, zz, xy, yz, zx = unit
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * zx) + zx * (xy * yz - yy * zx)
    # The value is √(2/3) c, where 4 c³ − 3 c = cos 3θ. This root is simple, and near its start.
    triple = xp.minimum(54**0.5 * abs(determinant), 1.0)
    cosine = 0.8665 + triple * (0.1591 - 0.0259 * triple)
    for _ in range(3):
        cosine = (8 * cosine**3 + triple) / (12 * cosine**2 - 3)
    value = (2 / 3) ** 0.5 * xp.where(determinant < 0, -cosine, cosine)
    xx, yy, zz = xx - value, yy - value, zz - value
    # The adjugate of (unit − value I) is a multiple of v ⊗ v. Take its largest column.
    a, b, c = yy * zz - yz * yz, xx * zz - zx * zx, xx * yy - xy * xy
    ab, bc, ca = yz * zx - xy * zz, xy * zx - xx * yz, xy * yz - yy * zx
    column = xp.where(b > c, xp.stack([ab, b, bc]), xp.stack([ca, bc, c]))
    return _normalised(xp.where(a > xp.maximum(b, c), xp.stack([a, ab, ca]), column))


def _perpendicular(xp: Namespace, unit: Array) -> Array:
    x, y, z = unit
    return _normalised(
        xp.where(abs(x) > abs(z), xp.stack([-y, x, 0 * x]), xp.stack([0 * x, -z, y]))
    )


def _cross(xp: Namespace, u: Array, v: Array) -> Array:
    return xp.stack([u[j] * v[k] - u[k] * v[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def _normalised(vector: Array) -> Array:
    return vector / (vector * vector).sum(axis=0) ** 0.5
