"""The two plots of a visit: whole solves on both back ends, and kernels against the bandwidth."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from benchmarks.card.catalogue import SIZE_SERIES
from benchmarks.card.findings import Findings
from benchmarks.card.tables import in_order

_COLOURS = {"cpu": "#4477aa", "gpu": "#ee7733"}


def solves_figure(findings: Findings) -> Figure:
    """Time against size, beside the speed-up of each case."""
    hardware, entries = findings.hardware, in_order(findings)
    title = f"{hardware['gpu']} against {hardware['cores']} cores of {hardware['processor']}"
    figure = _figure(title, findings)
    sizes = [entry for entry in entries if entry["label"] == SIZE_SERIES]
    panels = figure.subplots(1, 2 if sizes else 1, squeeze=False)[0]
    if sizes:
        _draw_sizes(panels[0], sizes)
    _draw_speedups(panels[-1], [entry for entry in entries if "speedup" in entry])
    return figure


def kernels_figure(findings: Findings) -> Figure:
    """Each kernel's share of the bandwidth, in a panel for each model."""
    figure = _figure(f"Kernels on {findings.hardware['gpu']}", findings)
    panels = figure.subplots(1, len(findings.kernels), squeeze=False)[0]
    for axes, entry in zip(panels, findings.kernels.values(), strict=True):
        rows = entry["kernels"]
        shares = [row["share_of_bandwidth"] for row in rows]
        bars = axes.barh([row["kernel"] for row in rows], shares, color=_COLOURS["gpu"])
        _label_bars(axes, bars, [f"{1e3 * row['seconds']:,.2f} ms" for row in rows])
        bandwidth = entry["bandwidth_bytes_per_second"] / 1e9
        axes.set(
            title=f"{entry['label']}: {entry['rows']:,} rows",
            xlabel=f"share of a copy's {bandwidth:,.4g} GB/s",
            xlim=(0, 1.25 * max(1, *shares)),
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def save(figure: Figure, file: Path) -> None:
    """Write a PNG file, with the figure's title in its metadata too."""
    figure.savefig(file, dpi=110, metadata={"Title": figure.get_suptitle()})


def _figure(title: str, findings: Findings) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    if findings.rehearsal:
        figure.suptitle(findings.rehearsal, color="firebrick", fontweight="bold")
    else:
        figure.suptitle(title, parse_math=False)
    return figure


def _draw_sizes(axes: Axes, entries: list[dict[str, Any]]) -> None:
    for name, colour in _COLOURS.items():
        solved = [entry for entry in entries if name in entry["backends"]]
        if solved:
            sizes = [entry["unknowns"] for entry in solved]
            seconds = [entry["backends"][name]["seconds"]["total"] for entry in solved]
            axes.loglog(sizes, seconds, "o-", color=colour, label=name.upper())
    axes.set(title=f"{SIZE_SERIES}, in four steps", xlabel="unknowns", ylabel="seconds")
    if axes.lines:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.legend()


def _draw_speedups(axes: Axes, entries: list[dict[str, Any]]) -> None:
    speedups = [entry["speedup"]["total"] for entry in entries]
    names = [f"{entry['label']} ({entry['unknowns']:,})" for entry in entries]
    bars = axes.barh(range(len(entries)), speedups, color=_COLOURS["gpu"])
    axes.set_yticks(range(len(entries)), names)
    _label_bars(axes, bars, [f"{speedup:.3g}" for speedup in speedups])
    axes.set(
        title="Speed-up by case (unknowns)",
        xlabel="CPU time over GPU time",
        xlim=(0, 1.15 * max([1, *speedups])),
    )


def _label_bars(axes: Axes, bars: Any, labels: list[str]) -> None:
    """Label horizontal bars, list them from the top, and mark the ratio 1."""
    axes.axvline(1, color="black", linewidth=0.8, linestyle="--")
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.bar_label(bars, labels, padding=3, fontsize="small", bbox=backing)
    axes.invert_yaxis()
