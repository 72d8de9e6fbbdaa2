"""The pictures that a run leaves in its folder."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

from gpuplast.arrays import HostArray
from gpuplast.plot.curve import draw_curve
from gpuplast.plot.field import draw_field
from gpuplast.plot.picture import Picture


def report_figures(
    summary: Mapping[str, Any],
    history: Mapping[str, HostArray],
    picture: Picture,
    fields: Mapping[str, HostArray],
) -> Iterator[tuple[str, Figure]]:
    """The figures of a run, each with its file's name.

    Their margins are set by hand, since a layout engine draws everything twice.
    """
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
    panels = partial(_panels, title, picture)
    yield "fields.png", panels({n: fields[n] for n in names}, fields["displacement"])
    if "mechanism" in fields:
        motion = fields["mechanism"]
        yield "mechanism.png", panels({"motion in the last step": motion}, motion)
    if water := {name: fields[name] for name in ("pore_pressure", "head") if name in fields}:
        yield "water.png", panels(water, None)


def warm_up() -> None:
    """Have Matplotlib load what it loads at its first picture: fonts, and the writer of PNG."""
    figure = Figure(figsize=(0.2, 0.2))
    figure.text(0, 0, "0")
    png_of(figure)


def png_of(figure: Figure) -> bytes:
    with warnings.catch_warnings(), BytesIO() as file:
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently"
        )  # users' names in any script
        figure.savefig(file, format="png", dpi=110, pil_kwargs={"compress_level": 3})
        return file.getvalue()


def _passes(title: str, summary: Mapping[str, Any]) -> Figure:
    figure = Figure(figsize=(6.4, 4.4))
    axes = figure.add_axes((0.15, 0.12, 0.81, 0.8))
    unknowns, factors = (
        [record[key] for record in summary["passes"]] for key in ("unknowns", "factor")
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
    title: str, picture: Picture, shown: Mapping[str, HostArray], displacement: HostArray | None
) -> Figure:
    """A figure with a panel for each field: side by side, or stacked for a wide body.

    Lengths are in inches.
    """
    proportions, count, is_solid = picture.proportions, len(shown), picture.mesh.dimension == 3
    rows, columns = (count, 1) if proportions < 0.5 else (1, count)
    width = min(7.0 if columns == 1 else 4.6, 4.6 / proportions)
    left, below = (0.1, 0.1) if is_solid else (0.8, 0.55)
    extra_width, extra_height = (0.6, 0.25) if is_solid else (0.0, 0.0)
    room = max(width, 2.4) + 1.0 + extra_width, max(width * proportions, 1.4) + extra_height
    size = columns * (left + room[0] + 0.5), rows * (below + room[1] + 0.35) + 0.4
    figure = Figure(figsize=size)
    figure.subplots_adjust(
        left / size[0], below / size[1], 1 - 0.5 / size[0], 1 - 0.75 / size[1],
        (left + 0.5) / room[0], (below + 0.35) / room[1],
    )  # fmt: skip
    figure.suptitle(title, y=1 - 0.1 / size[1], parse_math=False)
    for place, (name, values) in enumerate(shown.items(), start=1):
        axes = figure.add_subplot(rows, columns, place, projection="3d" if is_solid else None)
        draw_field(picture, values, displacement, name.replace("_", " "), axes=axes)
    return figure
