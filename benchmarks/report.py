"""Tables of measurements, and the JSON, Markdown and plots that are made of them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.plots import Plot, Row, draw
from benchmarks.setting import Setting, library_versions


@dataclass(frozen=True)
class Table:
    title: str
    method: str
    rows: list[Row]
    plots: tuple[Plot, ...] = ()
    key: tuple[str, str] | None = None
    """An entry of results.json that holds its rows too, and the column that names each there."""


class Report:
    """It writes after each table, so a long run that is cut short leaves what it had."""

    def __init__(self, folder: Path, setting: Setting) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._tables: list[Table] = []
        self._facts = {"hardware": setting.hardware(), "versions": library_versions()}
        self._quick = setting.quick
        print(self._head(), flush=True)

    def add(self, table: Table) -> None:
        self._tables.append(table)
        print(markdown(table), flush=True)
        for plot in table.plots:
            draw(table.title, table.rows, plot).savefig(self._folder / plot.file, dpi=110)
        whole = {**self._facts, "quick": self._quick, "tables": list(map(asdict, self._tables))}
        for each in self._tables:
            if each.key:
                whole[each.key[0]] = {row[each.key[1]]: row for row in each.rows}
        (self._folder / "results.json").write_text(json.dumps(whole, indent=1), encoding="utf-8")
        text = "\n".join([self._head(), *map(markdown, self._tables)])
        (self._folder / "results.md").write_text(text, encoding="utf-8")

    def _head(self) -> str:
        lines = [
            f"- {kind}: " + "; ".join(f"{name} {value}" for name, value in facts.items())
            for kind, facts in self._facts.items()
        ]
        return "\n".join([f"# Benchmarks{' (quick)' * self._quick}", "", *lines, ""])


def markdown(table: Table) -> str:
    """A table as a section of a page: its title, its method and its rows."""
    columns = list(dict.fromkeys(name for row in table.rows for name in row))
    cells = [[_shown(row.get(name)) for name in columns] for row in table.rows]
    grid = ["| " + " | ".join(row) + " |" for row in (columns, ["---"] * len(columns), *cells)]
    return "\n".join([f"## {table.title}", "", table.method, "", *(grid if cells else []), ""])


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 999.5 else f"{value:,.0f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)
