"""Tables of measurements, and the JSON, Markdown and plots that are made of them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.setting import Setting

Row = dict[str, Any]


@dataclass(frozen=True)
class Plot:
    """Columns `y` against `x`, with a line for each value of `by`; bars if `x` holds words."""

    file: str
    x: str
    y: tuple[str, ...]
    unit: str
    by: str | None = None
    logarithmic: bool = True


@dataclass(frozen=True)
class Table:
    title: str
    method: str
    rows: list[Row]
    plots: tuple[Plot, ...] = ()


class Report:
    """It writes after each table, so a long run that is cut short leaves what it had."""

    def __init__(self, folder: Path, setting: Setting) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._tables: list[Table] = []
        self._facts = {"hardware": setting.hardware(), "versions": setting.versions()}
        self._quick = setting.quick
        print(self._head(), flush=True)

    def add(self, table: Table) -> None:
        self._tables.append(table)
        print(_markdown(table), flush=True)
        for plot in table.plots:
            _draw(table, plot).savefig(self._folder / plot.file, dpi=110)
        whole = {**self._facts, "quick": self._quick, "tables": list(map(asdict, self._tables))}
        (self._folder / "results.json").write_text(json.dumps(whole, indent=1), encoding="utf-8")
        text = "\n".join([self._head(), *map(_markdown, self._tables)])
        (self._folder / "results.md").write_text(text, encoding="utf-8")

    def _head(self) -> str:
        lines = [
            f"- {kind}: " + "; ".join(f"{name} {value}" for name, value in facts.items())
            for kind, facts in self._facts.items()
        ]
        return "\n".join([f"# Benchmarks{' (quick)' * self._quick}", "", *lines, ""])


def _markdown(table: Table) -> str:
    columns = list(dict.fromkeys(name for row in table.rows for name in row))
    cells = [[_shown(row.get(name)) for name in columns] for row in table.rows]
    grid = ["| " + " | ".join(row) + " |" for row in (columns, ["---"] * len(columns), *cells)]
    return "\n".join([f"## {table.title}", "", table.method, "", *(grid if cells else []), ""])


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 999.5 else f"{value:,.0f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def _draw(table: Table, plot: Plot) -> Figure:
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.add_subplot(title=table.title)
    if isinstance(table.rows[0][plot.x], str):
        names = [f"{row[plot.x]}{', ' + row[plot.by] if plot.by else ''}" for row in table.rows]
        left = [0.0] * len(names)
        for column in plot.y:
            widths = [row.get(column) or 0.0 for row in table.rows]
            axes.barh(names, widths, left=left, label=column)
            left = [start + width for start, width in zip(left, widths, strict=True)]
        axes.set_xlabel(plot.unit)
        axes.invert_yaxis()
    else:
        _lines(axes, table.rows, plot)
    figure.legend(loc="outside right upper", fontsize="small")
    return figure


def _lines(axes: Any, rows: list[Row], plot: Plot) -> None:
    for colour, series in enumerate(dict.fromkeys(row.get(plot.by) for row in rows)):
        for place, column in enumerate(plot.y):
            own = [r for r in rows if r.get(plot.by) == series and isinstance(r.get(column), float)]
            style = {"color": f"C{colour}", "linestyle": ("-", "--", ":", "-.")[place % 4]}
            if own:
                axes.plot(
                    [row[plot.x] for row in own],
                    [row[column] for row in own],
                    marker="o",
                    label=f"{series}: {column}" if plot.by else column,
                    **(style if plot.by else {}),
                )
    scale = "log" if plot.logarithmic else "linear"
    axes.set(xlabel=plot.x, ylabel=plot.unit, xscale=scale, yscale=scale)
    axes.grid(True, alpha=0.3)
