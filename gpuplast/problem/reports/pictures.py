"""The names that `output.plots` may list."""

from collections.abc import Sequence

import numpy as np

from gpuplast import checks
from gpuplast.assembly.region import Region
from gpuplast.materials import voigt
from gpuplast.materials.soil import Ground
from gpuplast.model.model import Model, is_ground

_ALWAYS = (
    "displacement", "settlement", "reaction", "stress", "mises", "plastic_strain",
    "equivalent_plastic_strain", "back_stress",
)  # fmt: skip


def check_plotted_fields(model: Model, regions: Sequence[Region]) -> None:
    """Refuse a name for which the model has no field, and no component of one."""
    if not checks.is_list(model.output.plots):
        return
    d, known = model.mesh.dimension, list(_ALWAYS)
    known += [f"u{axis}" for axis in "xyz"[:d]] + [f"s{ij}" for ij in voigt.COMPONENTS[: 2 * d]]
    if is_ground(model) or any(isinstance(each, Ground) for each in model.materials):
        known += [f"principal_stress_{k}" for k in (1, 2, 3)]
    if model.water:
        known += ["pore_pressure", "head"] if model.water.head else ["pore_pressure"]
    if model.contacts or model.interfaces:
        known += ["contact_pressure", "contact_gap", "contact_slip", "contact_shear"]
    for region in regions:
        state = region.material.at(slice(1)).initial_state(np, 2 * d, 1)
        known += [name for name, values in state.items() if values.ndim == 1]
    for name in checks.listed(model.output.plots):
        checks.choice(name, "output.plots", dict.fromkeys(known))
