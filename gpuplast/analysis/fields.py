"""The accepted state as values at the nodes, on the host and in the user's numbering."""

import numpy as np

from gpuplast.analysis.body import Body
from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.recovery import Recovery
from gpuplast.materials import voigt


def nodal_fields(body: Body, recovery: Recovery, force: Array) -> dict[str, HostArray]:
    """Vectors are (nodes, d). Tensors are (nodes, 6), with their own shear components."""
    layout, to_host, now = body.layout, body.backend.to_host, body.accepted

    def from_state(name: str, components: int) -> HostArray:
        by_part = [to_host(p.state[name]) if name in p.state else None for p in now.points]
        return recovery.nodal(by_part, components)

    stress = recovery.nodal([to_host(points.stress) for points in now.points], 6)
    fields = {
        "displacement": layout.to_user(now.displacement),
        "stress": stress,
        "mises": voigt.mises(stress.T),
        "plastic_strain": from_state("plastic_strain", 6) * [1, 1, 1, 0.5, 0.5, 0.5],
        "equivalent_plastic_strain": np.maximum(
            from_state("equivalent_plastic_strain", 1)[:, 0], 0
        ),
        "back_stress": from_state("back_stress", 6),
        "reaction": layout.to_user((1 - body.free) * (now.internal_force - force)),
    }
    # A user's material may keep scalars of its own, such as a damage.
    scalars = {name for p in now.points for name, values in p.state.items() if values.ndim == 1}
    return fields | {name: from_state(name, 1)[:, 0] for name in sorted(scalars - fields.keys())}
