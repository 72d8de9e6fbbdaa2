"""The pictures that a run leaves in its folder."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.io.results.findings import is_drawn_to_scale
from gpuplast.io.results.tables import Table, vectors_of
from gpuplast.materials.hardening import Metal
from gpuplast.materials.soil import Ground
from gpuplast.model.model import Model, has_gravity, timeline_of, up_of, upright_axis
from gpuplast.plot.contact import contact_figure
from gpuplast.plot.curve import draw_curve
from gpuplast.plot.field import draw_field
from gpuplast.plot.frame import Frame, Quantity
from gpuplast.plot.picture import Picture
from gpuplast.plot.tables import bars_figure, diagram_figure, line_figure


def report_figures(
    model: Model, summary: Mapping[str, Any], history: Mapping[str, HostArray], picture: Picture,
    frame: Frame, tables: Mapping[str, Table],
) -> Iterator[tuple[str, Figure]]:  # fmt: skip
    """The figures of a run, each with its file's name.

    Their margins are set by hand, since a layout engine draws everything twice.
    """
    title, fields, up = _title(model), frame.fields, up_of(model)
    curve = Figure(figsize=(6.4, 4.4))
    axes = curve.add_axes((0.15, 0.12, 0.81, 0.8))
    draw_curve(axes, history, seeks_collapse=model.analysis.type != "load-path")
    if limit := summary.get("limit_load_factor") or summary.get("safety_factor"):
        event = "the strain limit" if summary["outcome"] == "strain-limit" else "collapse"
        axes.axhline(limit, color="grey", linestyle="--", label=f"{event} at {limit:.4g}")
        axes.legend(loc="lower right")
    axes.set_title(title, parse_math=False)
    yield "curve.png", curve
    if len(summary.get("passes", ())) > 1:
        yield "passes.png", _passes(title, summary)

    stages = [each["name"] for each in summary.get("stages", ())] or [""]
    yield "fields.png", fields_figure(model, picture, frame, stages[-1])
    panels = partial(_panels, title, picture)
    if "mechanism" in fields:
        motion = fields["mechanism"]
        yield "mechanism.png", panels([Quantity(motion, "motion in the last step")], motion)
    if water := [frame.quantity(n, up) for n in ("pore_pressure", "head") if n in fields]:
        yield "water.png", panels(water, None)
    if contact := contact_figure(title, frame, picture, upright_axis(model)):
        yield "contact.png", contact
    for stem, table in tables.items():
        kind, _, name = stem.partition("-")
        if kind == "line":
            mises = np.minimum(table["mises"], frame.mises_ceilings_at(vectors_of(table)))
            shown = {**table, "mises": mises}
            yield f"{stem}.png", line_figure(_title(model, f"line {name!r}"), shown)
        elif kind == "diagram":
            names = timeline_of(model).names
            yield f"{stem}.png", diagram_figure(_title(model, name), table, names, up)
        else:
            names = [bar.name or f"bar[{index}]" for index, bar in enumerate(model.bars)]
            yield f"{stem}.png", bars_figure(title, table, picture, names)


def fields_figure(model: Model, picture: Picture, frame: Frame, stage: str) -> Figure:
    """The fields that the model asks for, or else the usual ones, in the `stage` of that name."""
    names = checks.listed(model.output.plots)
    if not checks.is_list(model.output.plots):
        names = _usual_fields(model, bool(frame.fields["equivalent_plastic_strain"].any()))
    return _panels(
        _title(model, f"stage {stage!r}" if stage else ""), picture,
        [frame.quantity(name, up_of(model)) for name in names], frame.fields["displacement"],
        1.0 if is_drawn_to_scale(model) else None, frame.bars,
    )  # fmt: skip


def _usual_fields(model: Model, has_yielded: bool) -> tuple[str, str]:
    """A body with weight and no metal counts as ground."""
    has_metal = any(isinstance(each, Metal) for each in model.materials)
    has_soil = any(isinstance(each, Ground) for each in model.materials)
    if has_soil or model.water or model.initial or (has_gravity(model) and not has_metal):
        upright = "xyz"[int(abs(up_of(model)).argmax())]
        return "settlement", "equivalent_plastic_strain" if has_yielded else f"s{2 * upright}"
    return "mises", "equivalent_plastic_strain" if has_yielded else "displacement"


def _title(model: Model, subject: str = "") -> str:
    return ": ".join(filter(None, [" ".join(model.title.split())[:100], subject]))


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
    title: str, picture: Picture, shown: Sequence[Quantity], displacement: HostArray | None,
    magnification: float | None = None, bars: Table | None = None,
) -> Figure:  # fmt: skip
    """A figure with a panel for each field: side by side, or stacked for a wide body.

    Lengths are in inches.
    """
    proportions, count, is_solid = picture.proportions, len(shown), picture.mesh.dimension == 3
    columns = 1 if proportions < 0.5 else count if count <= 3 else -(-count // 2)
    rows = -(-count // columns)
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
    for place, quantity in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, place, projection="3d" if is_solid else None)
        draw_field(picture, quantity, displacement, magnification, axes=axes, bars=bars)
    return figure
