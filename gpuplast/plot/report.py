"""The pictures that a run leaves in its folder."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

from matplotlib.figure import Figure

from gpuplast.arrays import HostArray
from gpuplast.mesh import Mesh
from gpuplast.plot.curve import draw_curve
from gpuplast.plot.field import plot_field


def report_figures(
    summary: Mapping[str, Any],
    history: Mapping[str, HostArray],
    mesh: Mesh,
    fields: Mapping[str, HostArray],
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
    yield "fields.png", _panels(title, mesh, {n: fields[n] for n in names}, fields["displacement"])
    if "mechanism" in fields:
        motion = fields["mechanism"]
        yield "mechanism.png", _panels(title, mesh, {"motion in the last step": motion}, motion)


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
    title: str, mesh: Mesh, shown: Mapping[str, HostArray], displacement: HostArray
) -> Figure:
    figure = Figure(figsize=(6 * len(shown), 4.8))
    figure.suptitle(title, parse_math=False)
    figure.subplots_adjust(0.12 / len(shown), 0.1, 1 - 0.07 / len(shown), 0.88, wspace=0.25)
    for place, (name, values) in enumerate(shown.items(), start=1):
        projection = "3d" if mesh.dimension == 3 else None
        axes = figure.add_subplot(1, len(shown), place, projection=projection)
        plot_field(mesh, values, displacement, label=name.replace("_", " "), axes=axes)
    return figure
