"""Every computed figure of Čermák, Sysala and Valdman (2019).

python examples/paper_figures.py --out DIR [--quick]
"""

import argparse
import logging
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpuplast as gp

ELEMENTS = ("P1", "P2", "Q1", "Q2")
COHESION, PRANDTL = 450, 14.8347


def case(name, element, level, changes=None):
    cells = [10 * 2**level, 10 * 2**level, 2**level][: int(name[-2])]
    overrides = {"mesh.element": element, "mesh.cells": cells, **(changes or {})}
    return gp.read_case(Path(__file__).with_name(f"{name}.toml"), overrides)


def panels(rows, columns, projection=None):
    figure = Figure(figsize=(5.6 * columns, 4.4 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, subplot_kw={"projection": projection})
    return figure, list(axes.flat)


def draw(axes, title, mesh, values, label, displacement, magnification, limits=None):
    gp.plot_field(
        mesh,
        values,
        displacement,
        label=label,
        magnification=magnification,
        limits=limits,
        axes=axes,
    )
    axes.set_title(f"{title}; {axes.get_title()}", fontsize="medium")


def draw_assembly_times(axes, simulation, label=None):
    """The time of each tangent against its plastic points, with the least-squares line."""
    points, seconds = simulation.tangent_times()[1:].T  # the first also loads the kernels
    (dots,) = axes.plot(points, 1e3 * seconds, ".", markersize=4, label=label)
    line = np.polynomial.Polynomial.fit(points, 1e3 * seconds, 1)
    axes.plot(*line.linspace(2), color=dots.get_color())
    axes.update_datalim([(0, 0)])
    axes.set(xlabel="plastic integration points", ylabel="assembly of the tangent, ms")


def meshes():
    figure, all_axes = panels(2, 2, "3d")
    for axes, element in zip(all_axes, ELEMENTS, strict=True):
        mesh = case("elastic-3d", element, 0).mesh
        gp.plot_mesh(mesh, nodes=True, axes=axes).set_title(f"{element}: {mesh.node_count} nodes")
    yield "meshes", figure


def elastic_body(level):
    figure, (axes,) = panels(1, 1, "3d")
    gp.solve(case("elastic-3d", "Q2", level)).plot_field("displacement", magnification=1, axes=axes)
    yield "elastic-body", figure


def cycle(level):
    model = case("cycle-2d", "Q2", level)
    simulation, rows = gp.Simulation(model), []
    figure, all_axes = panels(2, 2)
    for step in simulation:
        rows.append((step.row["load_work"], step.load_factor))
        if step.number % 10 == 0:
            fields, axes = simulation.fields(), all_axes[step.number // 10 - 1]
            hardening, displacement = fields["back_stress"], fields["displacement"]
            draw(
                axes, f"step {step.number}", model.mesh, hardening, "back stress", displacement, 10
            )
    yield "hardening", figure

    figure, (axes,) = panels(1, 1)
    axes.plot(*np.transpose([(0, 0), *rows]), ".-")
    axes.set(xlabel="work of the full traction, f · u", ylabel="scale of the traction")
    axes.grid(True, alpha=0.3)
    yield "hysteresis", figure

    figure, (axes,) = panels(1, 1)
    draw_assembly_times(axes, simulation)
    axes.set_title("von Mises, Q2")
    yield "assembly-von-mises", figure


def footing(level):
    """Linear elements take twice the cells along each side, as in the paper."""
    paths, (by_reaction, by_stress) = panels(1, 2)
    times, (time_axes,) = panels(1, 1)
    (deformed, deformed_axes), (slip, slip_axes) = panels(1, 2), panels(1, 2)
    for place, element in enumerate(ELEMENTS):
        model = case(
            "footing-2d", element, level + (element[1] == "1"), {"output.recovery": "average"}
        )
        under = (model.mesh.points[:, 1] == 10) & (model.mesh.points[:, 0] <= 1)
        simulation, rows = gp.Simulation(model), [(0, 0, 0)]
        for step in simulation:
            fields = simulation.fields()
            rows.append(
                (step.load_factor, -step.row["footing.fy"], -fields["stress"][under, 1].mean())
            )
        settlement, force, stress = np.transpose(rows)
        print(f"{element}: p / c = {force[-1] / COHESION:.2f}, {stress[-1] / COHESION:.2f}")
        by_reaction.plot(settlement, force / COHESION, ".-", label=element)
        by_stress.plot(settlement, stress / COHESION, ".-", label=element)
        draw_assembly_times(time_axes, simulation, element)
        if element in ("P1", "P2"):
            mesh, u = model.mesh, fields["displacement"]
            scale = float(f"{1 / np.linalg.norm(u, axis=1).max():.2g}")
            draw(deformed_axes[place], element, mesh, u, "displacement", u, scale)
            draw(slip_axes[place], element, mesh, u, "displacement", u, 0, limits=(0, 0.01))
    for axes, title in (
        (by_reaction, "reaction over area"),
        (by_stress, "mean nodal stress, as in the paper"),
    ):
        axes.axhline(PRANDTL, color="grey", linestyle="--", label=f"Prandtl, {PRANDTL}")
        axes.set(title=title, xlabel="settlement", ylabel="pressure / cohesion")
        axes.set_xscale("symlog", linthresh=1e-3, linscale=0.5)
        axes.set_xlim(0, 1)
        axes.legend(loc="lower right")
    time_axes.set_title("Drucker-Prager")
    time_axes.legend()
    yield "footing-load-paths", paths
    yield "assembly-drucker-prager", times
    yield "footing-displacement", deformed
    yield "footing-slip-surface", slip


def main():
    parser = argparse.ArgumentParser(description="Draw the paper's figures.")
    parser.add_argument("--out", type=Path, default=Path("paper-figures"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="small meshes: about a minute")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    logging.getLogger("gpuplast").setLevel(logging.ERROR)  # the figures are meant to show locking
    levels = (0, 1, 2) if options.quick else (1, 2, 4)
    for figures in (meshes(), elastic_body(levels[0]), cycle(levels[1]), footing(levels[2])):
        for name, figure in figures:
            figure.savefig(options.out / f"{name}.png", dpi=120)
            print(options.out / f"{name}.png", flush=True)


if __name__ == "__main__":
    main()
