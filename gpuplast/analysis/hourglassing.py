"""Warning when the hourglass control of reduced cells carries the load, and not their material."""

from collections.abc import Mapping

from gpuplast.backend import Backend
from gpuplast.errors import log
from gpuplast.terms.hourglass import HourglassControl

_ROUND_OFF = 1e-13


class HourglassWatch:
    """Compares the control's energy with the material's, each time that their sum has doubled."""

    def __init__(self, control: HourglassControl | None, backend: Backend, dimension: int) -> None:
        """A rank that has no reduced cells has no `control`."""
        self._control, self._backend = control, backend
        self._cell_type = "hex8" if dimension == 3 else "quad4"
        self._trace = backend.ranks.reduce(control.trace if control else 0.0)
        self._next_look = 0.0

    def observe(self, row: Mapping[str, float]) -> None:
        """Look at the step that was just accepted. `row` is its row of the history."""
        total = row["elastic_energy"] + row["dissipation"]
        if total <= self._next_look:
            return
        self._next_look = 2 * total
        of_this_rank = self._backend.to_host(self._control.energy).sum() if self._control else 0.0
        energy = self._backend.ranks.reduce(of_this_rank)
        noise = _ROUND_OFF * self._trace * row["max_displacement"] ** 2
        if energy > max(total - energy, noise):
            self._next_look = float("inf")
            log.warning(
                "The %s cells with one integration point deform in hourglass modes: their "
                "artificial stiffness holds %.0f%% of the energy, so the displacements are too "
                "large. Mesh with four or more cells through the thickness, and spread point "
                'loads. Or set formulation = "incompatible".',
                self._cell_type,
                100 * min(energy / total, 1),
            )
