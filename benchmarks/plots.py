"""Drawing a table of measurements."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

Row = dict[str, Any]


@dataclass(frozen=True)
class Plot:
    """Columns `y` against `x`, for each value of `by`; bars if `x` holds words.

    The values of `by` share a panel if there is one column, and have a panel each if not.
    """

    file: str
    x: str
    y: tuple[str, ...]
    unit: str
    by: str | None = None
    logarithmic: bool = True


def draw(title: str, rows: list[Row], plot: Plot) -> Figure:
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    figure.suptitle(title)
    groups = {
        name: [row for row in rows if row.get(plot.by) == name]
        for name in dict.fromkeys(row.get(plot.by) for row in rows)
    }
    if isinstance(rows[0][plot.x], str):
        _bars(figure, groups, plot)
    elif plot.by and len(plot.y) == 1:
        axes = figure.add_subplot()
        for name, own in groups.items():
            _line(axes, own, plot, plot.y[0], name)
        axes.legend()
    else:
        _panels(figure, groups, plot)
    return figure


def _bars(figure: Figure, groups: dict[Any, list[Row]], plot: Plot) -> None:
    """Columns are stacked. Each group has a scale of its own."""
    shown = {
        name: measured
        for name, rows in groups.items()
        if (measured := [row for row in rows if plot.y[0] in row])
    }
    heights = [len(rows) for rows in shown.values()]
    panels = figure.subplots(len(shown), height_ratios=heights, squeeze=False).ravel()
    for axes, (name, rows) in zip(panels, shown.items(), strict=True):
        ends = [0.0] * len(rows)
        for column in plot.y:
            widths = [row[column] for row in rows]
            bars = axes.barh([row[plot.x] for row in rows], widths, left=ends, label=column)
            ends = [start + width for start, width in zip(ends, widths, strict=True)]
        axes.bar_label(bars, [f"{end:.3g}" for end in ends], padding=3)
        axes.set(title=name or "", xlabel=plot.unit, xlim=(0, 1.1 * max(ends)))
        axes.invert_yaxis()
    if len(plot.y) > 1:
        panels[0].legend()


def _panels(figure: Figure, groups: dict[Any, list[Row]], plot: Plot) -> None:
    across = min(len(groups), 2)
    panels = figure.subplots(
        -(-len(groups) // across), across, sharex=True, sharey=True, squeeze=False
    ).ravel()
    for axes, (name, rows) in zip(panels, groups.items(), strict=False):
        for column in plot.y:
            _line(axes, rows, plot, column, column)
        axes.set_title(name or "")
        axes.label_outer()
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=len(plot.y))


def _line(axes: Axes, rows: list[Row], plot: Plot, column: str, label: str) -> None:
    measured = [row for row in rows if column in row]
    axes.plot(
        [row[plot.x] for row in measured], [row[column] for row in measured], "o-", label=label
    )
    scale = "log" if plot.logarithmic else "linear"
    axes.set(xlabel=plot.x, ylabel=plot.unit, xscale=scale, yscale=scale)
    axes.grid(True, alpha=0.3)
    if not plot.logarithmic:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
