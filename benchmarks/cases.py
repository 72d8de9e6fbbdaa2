"""The benchmark problems, as overrides of the examples' case files."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gpuplast as gp

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
BRACKET = ROOT / "tests/reference/published/bracket.toml"

# The steps that the authors' adaptive rule takes on the 3D footing at Q2 level 1.
FOOTING_PATH = [
    0, 0.001, 0.002, 0.003, 0.004, 0.005, 0.006, 0.008, 0.012, 0.016, 0.024, 0.04, 0.072, 0.104,
    0.136, 0.2, 0.264, 0.392, 0.648, 0.904, 1.416,
]  # fmt: skip
HEAVY_TRACTION = 500
PAPER_STEPS = {"steps.path": FOOTING_PATH, "steps.count": 1, "steps.adaptive": False}


@dataclass(frozen=True)
class Case:
    name: str
    file: Path
    overrides: dict[str, Any] = field(default_factory=dict)

    def changed(self, overrides: dict[str, Any]) -> "Case":
        return replace(self, overrides={**self.overrides, **overrides})

    def model(self) -> gp.Model:
        return gp.read_case(self.file, self.overrides)

    def arguments(self) -> list[str]:
        changes = [f"--set={key}={_toml(value)}" for key, value in self.overrides.items()]
        return [str(self.file), *changes]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def _paper_case(name: str, element: str, level: int, dimension: int) -> Case:
    cells = [10 * 2**level, 10 * 2**level, 2**level][:dimension]
    file = EXAMPLES / f"{name}-{dimension}d.toml"
    label = f"{name} {dimension}D {element} level {level}"
    return Case(label, file, {"mesh.element": element, "mesh.cells": cells})


def cycle(element: str, level: int, dimension: int = 3) -> Case:
    return _paper_case("cycle", element, level, dimension)


def footing(element: str, level: int, dimension: int = 3) -> Case:
    """The 2D footing at level 4 has the paper's 160² cells."""
    return _paper_case("footing", element, level, dimension)


def l_shape(element: str, level: int, steps: int) -> Case:
    """The 3D cycle's body with isotropic hardening, loaded once."""
    changes = {
        "material.kinematic_modulus": 0,
        "material.isotropic_modulus": 15000,
        "steps.path": [0, 1],
        "steps.count": steps,
    }
    return replace(cycle(element, level).changed(changes), name=f"L-shape {element} level {level}")


def yielding_l_shape(level: int, steps: int) -> Case:
    """The L-shape in tet10, under a traction at which most of it yields."""
    case = l_shape("P2", level, steps).changed({"load.value": [0, HEAVY_TRACTION, 0]})
    return replace(case, name=f"yielding L-shape P2 level {level}")


def bracket() -> Case:
    return Case("bracket", BRACKET)


def cut(across: int) -> Case:
    cells = {"mesh.cells": [round(1.5 * across), across, across]}
    return Case("vertical cut, tet10", Path(__file__).with_name("cut.toml"), cells)


def cube(cells_across: int) -> Case:
    """The elastic hex8 cube in tension, in one step. With 79 cells across, it is torch-fem's."""
    cells = {"mesh.cells": [cells_across] * 3}
    return Case(f"elastic cube of {cells_across}³", Path(__file__).with_name("cube.toml"), cells)


def rigid_plate(cells_across: int) -> Case:
    """A hex8 slab whose top face, of (cells_across + 1)² nodes, is one rigid body."""
    cells = {"mesh.cells": [cells_across, cells_across, max(cells_across // 10, 2)]}
    return Case("rigid plate", Path(__file__).with_name("plate.toml"), cells)
