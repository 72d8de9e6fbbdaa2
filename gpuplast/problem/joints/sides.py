"""A point on an interface has two displacements, so nothing may depend on which is taken."""

from typing import TYPE_CHECKING

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.mesh.search.embedding import is_on_both_sides
from gpuplast.model.model import Model

if TYPE_CHECKING:
    from gpuplast.terms.bars.chains import Chains


def require_bars_on_one_side(chains: "Chains", absences: HostArray) -> None:
    """A bar may cross an interface. One that ended on it or ran in it would pin it by chance."""
    is_open = is_on_both_sides(chains.mesh, chains.points, absences)
    is_end = np.bincount(np.append(chains.links, chains.links + 1)) < 2
    runs_along = np.zeros_like(is_open)
    runs_along[chains.links] = is_open[chains.links] & is_open[chains.links + 1]
    for verb, is_wrong in (("runs along", runs_along), ("ends on", is_open & is_end)):
        if is_wrong.any():
            station = is_wrong.argmax()
            raise InputError(
                f"it {verb} an interface, at {chains.mesh.place(chains.points[station])}, where "
                "it could be fixed to either side. Move it a little way into the side that "
                "holds it.",
                chains.label(int(chains.bar[station])),
            )


def warn_of_readings_on_interfaces(model: Model, present: HostArray, materials: HostArray) -> None:
    """Probes and lines read the first material that is there, if the two sides differ in that."""
    places = {
        f"The probe {probe.name!r}": np.array([probe.at], dtype=float)
        for probe in model.probes
        if probe.region is None
    }
    places |= {
        f"The line {line.name!r}": np.linspace(line.from_, line.to, 17)[1:-1]
        for line in model.lines
    }
    priorities = np.where(present, materials, materials.max() + 1)
    for subject, points in places.items():
        is_open = is_on_both_sides(model.mesh, points, priorities)
        if is_open.all() or (is_open[1:] & is_open[:-1]).any():
            log.warning(
                "%s lies on an interface, whose sides move apart, and reads either of them. Move "
                "it a little way into one side.",
                subject,
            )
