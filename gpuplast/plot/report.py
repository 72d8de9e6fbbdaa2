"""The pictures that a run leaves in its folder."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, BinaryIO

from matplotlib.figure import Figure

from gpuplast.arrays import HostArray
from gpuplast.mesh import Mesh
from gpuplast.plot.curve import draw_curve
from gpuplast.plot.field import Setting, draw_field


def report_figures(
    summary: Mapping[str, Any],
    history: Mapping[str, HostArray],
    mesh: Mesh,
    fields: Mapping[str, HostArray],
    setting: Setting,
) -> Iterator[tuple[str, Figure]]:
    """Their margins are set by hand, since a layout engine draws everything twice."""
    title = " ".join(summary["title"].split())[:100]
    curve = Figure(figsize=(6.4, 4.4))
    axes = curve.add_axes((0.15, 0.12, 0.81, 0.8))
    draw_curve(axes, history)
    if limit := summary.get("limit_load_factor") or summary.get("safety_factor"):
        axes.axhline(limit, color="grey", linestyle="--", label=f"collapse at {limit:.4g}")
        axes.legend(loc="lower right")
    axes.set_title(title, parse_math=False)
    yield "curve.png", curve
    if len(summary.get("passes", ())) > 1:
        yield "passes.png", _passes(title, summary)

    plastic = fields["equivalent_plastic_strain"].any()
    names = ["mises", "equivalent_plastic_strain" if plastic else "displacement"]
    panels = partial(_panels, title, mesh, setting)
    yield "fields.png", panels({n: fields[n] for n in names}, fields["displacement"])
    if "mechanism" in fields:
        motion = fields["mechanism"]
        yield "mechanism.png", panels({"motion in the last step": motion}, motion)
    if water := {name: fields[name] for name in ("pore_pressure", "head") if name in fields}:
        yield "water.png", panels(water, None)


def save(figure: Figure, file: BinaryIO) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently"
        )  # users' names in any script
        figure.savefig(file, format="png", dpi=110, pil_kwargs={"compress_level": 3})


def _passes(title: str, summary: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(6.4, 4.4))
    axes = figure.add_axes((0.15, 0.12, 0.81, 0.8))
    unknowns, factors = (
        [each[key] for each in summary["passes"]] for key in ("unknowns", "factor")
    )
    axes.semilogx(unknowns, factors, marker="o", label="passes")
    limit = factors[-1] * (1 - summary["estimated_error"])
    axes.axhline(limit, color="grey", linestyle="--", label=f"estimated limit, {limit:.4g}")
    axes.set(
        xlabel="unknowns",
        ylabel="safety factor" if "safety_factor" in summary else "limit load factor",
    )
    axes.set_title(title, parse_math=False)
    axes.grid(True, which="both", alpha=0.3)
    axes.legend()
    return figure


def _panels(
    title: str, mesh: Mesh, setting: Setting, shown: Mapping[str, HostArray],
    displacement: HostArray | None,
) -> Figure:  # fmt: skip
    """Side by side, or for a wide plane body one above the other."""
    size, count = mesh.bounds[1] - mesh.bounds[0], len(shown)
    if is_wide := mesh.dimension == 2 and size[0] > 2 * size[1]:
        height = count * (max(7 * size[1] / size[0], 1.4) + 1.0) + 0.4
        figure = Figure(figsize=(9.6, height))
        figure.subplots_adjust(0.08, 0.55 / height, 1.0, 1 - 0.75 / height, hspace=0.45)
    else:
        figure = Figure(figsize=(6 * count, 4.8))
        figure.subplots_adjust(0.12 / count, 0.1, 1 - 0.07 / count, 0.88, wspace=0.25)
    figure.suptitle(title, parse_math=False)
    for place, (name, values) in enumerate(shown.items(), start=1):
        grid = (count, 1) if is_wide else (1, count)
        axes = figure.add_subplot(*grid, place, projection="3d" if mesh.dimension == 3 else None)
        draw_field(mesh, values, displacement, name.replace("_", " "), None, None, axes, setting)
    return figure
