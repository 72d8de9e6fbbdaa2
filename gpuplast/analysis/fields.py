"""The accepted state as values at the nodes, in the user's numbering."""

import numpy as np

from gpuplast.analysis.body import Body
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.recovery import Recovery
from gpuplast.materials import voigt

_TENSORS = ("plastic_strain", "back_stress")
_ACCUMULATED = "equivalent_plastic_strain"


def nodal_fields(
    body: Body, recovery: Recovery, originals: Array, force: Array, mechanism: Array = None
) -> dict[str, HostArray]:
    """Vectors are (nodes, d). Tensors are (nodes, 6), with their own shear components.

    After the nodes come their copies on the seams between materials, for the nodes `originals`.
    They are made on the back end, side by side in one array, which then crosses to the host.
    """
    layout, backend, now, d = body.layout, body.backend, body.accepted, body.layout.dimension
    whole, count = layout.node_count, layout.node_count + len(originals)
    shapes: dict[str, tuple[int, ...]] = {
        "displacement": (d,), "stress": (6,), "mises": (), "plastic_strain": (6,),
        _ACCUMULATED: (), "back_stress": (6,), "reaction": (d,),
    }  # fmt: skip
    # A user's material may keep scalars of its own, such as a damage.
    scalars = {name for p in body.points for name, values in p.state.items() if values.ndim == 1}
    own = sorted(scalars - shapes.keys())
    shapes |= dict.fromkeys(own, ()) | ({} if mechanism is None else {"mechanism": (d,)})
    ends = np.cumsum([count * np.prod(shape, dtype=int) for shape in shapes.values()]).tolist()

    def views(joined: Array) -> dict[str, Array]:
        bounds = zip(shapes.items(), [0, *ends], ends, strict=False)
        return {name: joined[a:b].reshape(-1, *shape) for (name, shape), a, b in bounds}

    joined = backend.xp.empty(ends[-1])
    fields = views(joined)
    recovery.nodal([points.stress for points in body.points], fields["stress"])
    for name in (*_TENSORS, _ACCUMULATED, *own):
        values = [points.state.get(name) for points in body.points]
        recovery.nodal(values, fields[name].reshape(count, -1))
    backend.fused(
        _derive, *(fields[name].T for name in ("stress", "plastic_strain", _ACCUMULATED, "mises"))
    )
    for name, vector in (
        ("displacement", now.displacement),
        ("reaction", body.reaction(force)),
        ("mechanism", mechanism),
    ):
        if vector is not None:
            nodal = vector if name == "reaction" else body.nodal(vector)
            fields[name][:whole] = ordered = layout.in_user_order(nodal)[:whole]
            if count > whole:  # a force must not count twice
                fields[name][whole:] = ordered.take(originals, axis=0) * (name != "reaction")
    return views(backend.to_host(joined))


def _derive(xp: Namespace, stress: Array, strain: Array, accumulated: Array, mises: Array) -> None:
    mises[...] = voigt.mises(stress)
    strain[3:] /= 2
    accumulated[...] = xp.maximum(accumulated, 0)
