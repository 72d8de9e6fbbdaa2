"""The models that a visit solves on both back ends."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks import cases
from benchmarks.cases import Case
from benchmarks.features.contact import pin_in_lug

SIZE_SERIES = "L-shape, hex8"
"""The label of the model that is solved at several sizes."""

_TUNED_PATH = {"solver.assembly": "fused", "solver.linear": "multigrid-cg"}
_SOIL = {
    "type": "mohr-coulomb", "young": 1e7, "poisson": 0.3, "cohesion": 450, "friction_angle": 20,
}  # fmt: skip


class Sizes(NamedTuple):
    """One model at three sizes."""

    timed: Case
    warm_up: Case  # quick to solve, but with enough levels of multigrid to need every kernel
    rehearsed: Case

    def changed(self, overrides: dict[str, str]) -> "Sizes":
        return Sizes(*(case.changed(overrides) for case in self))


@dataclass(frozen=True)
class Comparison:
    """A model that is solved on both back ends."""

    label: str
    sizes: Sizes
    turns: int = 1
    """Timed solves on each back end, of which the quickest counts."""
    patience: float = 90.0
    """Seconds after which one back end's process is taken to hang, under the default limit."""


def _l_shape(layers: int) -> Sizes:
    """The hex8 L-shape in four steps, with that many cells through its thickness."""

    def meshed(across: int, through: int, steps: int) -> Case:
        return cases.l_shape("Q1", 0, steps).changed({"mesh.cells": [across, across, through]})

    sizes = meshed(10 * layers, layers, 4), meshed(40, 4, 4), meshed(4, 1, 1)
    return Sizes(*sizes).changed(_TUNED_PATH)


def _footing(layers: int, **flow: object) -> Sizes:
    """The paper's footing on Mohr-Coulomb soil, in tet10 cells and four steps."""

    def meshed(cells: list[int], steps: int) -> Case:
        changes = {"material.0": _SOIL | flow, "mesh.cells": cells}
        path = {"steps.path": [0, 0.002], "steps.count": steps, "steps.adaptive": False}
        return cases.footing("P2", 0).changed(changes | path)

    timed = meshed([10 * layers, 10 * layers, layers], 4)
    return Sizes(timed, meshed([20, 20, 2], 4), meshed([10, 1, 1], 1)).changed(_TUNED_PATH)


def _non_associated_footing(layers: int) -> Sizes:
    return _footing(layers, flow="non-associated", dilation_angle=10)


def _cycle(layers: int) -> Sizes:
    """The paper's cycle of loading, with only the last fields: a run that is mostly its steps."""

    def meshed(layers: int) -> Case:
        changes = {"mesh.cells": [10 * layers, 10 * layers, layers], "output.fields": "last"}
        return cases.cycle("Q1", 0).changed(changes | _TUNED_PATH)

    short = {"steps.path": [0, 1], "steps.count": 2}
    tiny = meshed(1).changed(short | {"mesh.cells": [4, 4, 1]})
    return Sizes(meshed(layers), meshed(4).changed(short), tiny)


def _papers_footing() -> Sizes:
    """The paper's 3D footing up to collapse, where each back end picks its own solver.

    Its steps are the paper's. Adaptive ones may differ between back ends, and the stress with them.
    """
    timed = cases.footing("Q2", 2).changed(cases.PAPER_STEPS)
    warm_up = cases.footing("Q2", 1).changed(cases.PAPER_STEPS | {"steps.path": [0, 0.001, 0.002]})
    tiny = warm_up.changed({"mesh.cells": [10, 1, 1], "steps.path": [0, 0.001]})
    return Sizes(timed, warm_up, tiny)


def _from_file(file: Path, rehearsed_load: float | None = None) -> Comparison:
    """A mesh from a file cannot shrink, so a rehearsal may shorten the load path instead."""
    case = rehearsed = Case(file.name, file)
    if rehearsed_load:
        rehearsed = case.changed({"steps.path": [0, rehearsed_load], "steps.count": 1})
    return Comparison(file.name, Sizes(case, case, rehearsed).changed(_TUNED_PATH), turns=3)


def _users_path(label: str, solver: dict[str, str], layers: int = 8) -> Comparison:
    return Comparison(f"L-shape, {label}", _l_shape(layers).changed(solver))


COMPARISONS = {
    "million": Comparison(SIZE_SERIES, _l_shape(16)),
    "cycle": Comparison("L-shape, 40 steps of a cycle", _cycle(16), patience=150.0),
    "hook": _from_file(cases.EXAMPLES / "hook.inp"),
    "lug": _from_file(cases.EXAMPLES / "lug.toml", rehearsed_load=0.1),
    "bracket": _from_file(cases.BRACKET, rehearsed_load=0.05),
    "hundred-thousand": Comparison(SIZE_SERIES, _l_shape(8), turns=2),
    "sparse": _users_path("sparse B/D products", {"solver.assembly": "sparse"}),
    "jacobi": _users_path("Jacobi CG", {"solver.linear": "jacobi-cg"}),
    "direct": _users_path("direct on the host", {"solver.linear": "direct"}, layers=5),
    "cube": Comparison(
        "elastic cube, hex8", Sizes(*map(cases.cube, (79, 16, 2))).changed(_TUNED_PATH)
    ),
    "soil": Comparison("soil, tet10", _footing(6)),
    "non-associated": Comparison("non-associated soil, tet10", _non_associated_footing(4)),
    "rigid-plate": Comparison(
        "rigid plate, hex8", Sizes(*map(cases.rigid_plate, (80, 40, 2))).changed(_TUNED_PATH)
    ),
    "finite-strain": Comparison(
        "L-shape, finite strain", _l_shape(12).changed({"model.strain": "finite"})
    ),
    "contact": Comparison(
        "pin in a lug, tet10",
        Sizes(pin_in_lug(2), pin_in_lug(1, steps=1), pin_in_lug(0, 0.08, 1)).changed(_TUNED_PATH),
    ),
    "footing": Comparison("the paper's footing, hex20", _papers_footing(), patience=200.0),
    "ten-million": Comparison(SIZE_SERIES, _l_shape(36), patience=300.0),
    "three-million": Comparison(SIZE_SERIES, _l_shape(24), patience=150.0),
}
"""By the name that `--parts` takes, the most valuable first."""

KERNEL_MODELS = {
    "kernels-hex8": Comparison("hex8, von Mises", _l_shape(24)),
    "kernels-tet10": Comparison("tet10, non-associated soil", _non_associated_footing(10)),
}
"""The models on whose arrays the kernels are timed. Those are several times any card's cache."""
