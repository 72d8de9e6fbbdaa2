"""Running the reference cases. `python -m tests.reference_cases` prints the errors."""

import logging
from pathlib import Path

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.io.results.history import as_columns, read_history
from tests.support import others_mesh, relative_error

FOLDER = Path(__file__).with_name("reference")
PAPER = sorted(path.stem for path in (FOLDER / "paper").glob("*.toml"))
PUBLISHED = {
    "connecting-rod": 1e-5, "bracket": 1e-5, "hill-cylinder": 1e-2, "hill-sphere": 2e-3,
    "plate-with-hole": 5e-3, "nafems-nl1": 1.5e-2, "prandtl": 1e-2,
}  # fmt: skip


def case_file(name):
    return FOLDER / ("paper" if name in PAPER else "published") / f"{name}.toml"


def model_of(name, overrides=None):
    overrides = dict(overrides or {})
    if name == "connecting-rod":
        overrides["mesh.file"] = str(others_mesh("amfe_pleuel_7000.msh"))
    return gp.read_case(case_file(name), overrides)


def compare(name, backend="cpu", **solver):
    """The largest error, relative to the largest value of its column, and the summary."""
    wanted = read_history(case_file(name).with_suffix(".csv"))
    overrides = {f"solver.{key}": value for key, value in solver.items()}
    if "paper_pressure" in wanted:
        overrides["output.recovery"] = "average"
    model = model_of(name, overrides)
    x, y = model.mesh.points.T[:2]
    simulation, rows = gp.Simulation(model, backend), []
    for step in simulation:
        row = {**step.row, "potential_energy": step.row["elastic_energy"] - step.row["load_work"]}
        if "paper_pressure" in wanted:
            row["paper_pressure"] = (
                -simulation.fields()["stress"][(y == 10) & (x <= 1), 1].mean() / 450
            )
        rows.append(row)
    history = as_columns(rows)
    at = np.abs(history["time"] - wanted["time"][:, None]).argmin(axis=1)
    errors = [relative_error(history[column][at], values) for column, values in wanted.items()]
    return max(errors), simulation.summary()


def print_errors():
    for name in [*PAPER, *PUBLISHED]:
        try:
            tight = f"{compare(name, tolerance=1e-12)[0]:.1e}" if name in PAPER else ""
            print(f"{name:24} {compare(name)[0]:.1e} {tight}")
        except pytest.skip.Exception as reason:
            print(f"{name:24} {reason}")


def print_collapse_loads():
    for name, pressure in (("hill-cylinder", 180), ("hill-sphere", 300)):
        summary = gp.solve(model_of(name, {"analysis.type": "limit-load"})).summary
        print(f"{name:24} collapses at {pressure * summary['limit_load_factor']:.2f}")
    print(f"{'slope':24} has the factor {gp.solve(model_of('slope')).summary['safety_factor']:.3f}")
    for angle in (20, 0):
        print(f"{'prandtl':24} has N_c = {bearing_capacity(angle):.3f} at {angle} degrees")


def bearing_capacity(angle):
    """N_c of Mohr-Coulomb soil on the mesh of the case "prandtl"."""
    soil = gp.MohrCoulomb(young=1e7, poisson=0.48, cohesion=450, friction_angle=angle)
    result = gp.solve(model_of("prandtl").replace(materials=soil), backend="cpu")
    return -result.history["footing.fy"][-1] / 450


if __name__ == "__main__":
    logging.getLogger("gpuplast").setLevel(logging.ERROR)
    print_errors()
    print_collapse_loads()
