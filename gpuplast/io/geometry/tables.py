"""Tables of x, y and z, as surveyors and spreadsheets write them."""

import csv
import re
from collections.abc import Iterable

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError

_HEADINGS = (  # the surest first
    ("x", "easting", "east", "e"),
    ("y", "northing", "north", "n"),
    ("z", "elevation", "elev", "height", "level", "h"),
)
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error
_NUMBER = re.compile(r"[-+]?\.?\d[-+.\deE]*")
_UNIT = re.compile(r"[(\[].*?[)\]]")


def read_points(text: str) -> HostArray:
    """The rows (points, 3). Headings may name the columns, and a height that is left out is NaN."""
    lines = dict(enumerate(text.splitlines(), 1))
    lines = {number: line for number, line in lines.items() if line.strip(' \t,;"')}
    start = next((number for number, line in lines.items() if _holds_numbers(line)), None)
    if start is None:
        raise InputError("it has no line of numbers. Give x, y and z on each line.")
    above = [_UNIT.sub("", line).lstrip("# ") for number, line in lines.items() if number < start]
    lines = {n: line for n, line in lines.items() if n >= start and not _COMMENT.match(line)}
    separator = _separator(lines[start])
    if separator != "," and _has_decimal_commas(lines.values()):
        lines = {number: line.replace(",", ".") for number, line in lines.items()}
    first = _fields(lines[start], separator)
    columns = _columns([_fields(line.lower(), separator) for line in above], first, start)
    points = np.empty((len(lines), 3))
    for point, (number, line) in zip(points, lines.items(), strict=True):
        if len(fields := _fields(line, separator)) != len(first):
            raise InputError(
                f"line {number} has {len(fields)} values, but line {start} has {len(first)}. "
                "Correct it."
            )
        for axis, column in enumerate(columns):
            point[axis] = _value(fields[column], axis, number)
    return points


def _holds_numbers(line: str) -> bool:
    words = re.findall(r'[^\s,;"]+', line)
    count = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    return count >= max(2, len(words) / 2) and not _COMMENT.match(line)


def _separator(line: str) -> str:
    """Tabs that only align the columns count as spaces."""
    if "\t" in line and ";" not in line:
        return " " if re.search(r"\s\s|\S \S", line) else "\t"
    return next((each for each in ";," if each in line), " ")


def _has_decimal_commas(lines: Iterable[str]) -> bool:
    """If each comma has three digits after it, they could as well set off thousands."""
    text = "\n".join(lines)
    return "." not in text and bool(re.search(r",(?!\d{3}\b)\d", text))


def _fields(line: str, separator: str) -> list[str]:
    if separator != " ":
        return [each.strip() for each in next(csv.reader([line], delimiter=separator), [])]
    return line.replace('"', " ").split()


def _columns(headings: list[list[str]], first: list[str], start: int) -> list[int]:
    """The places of x, y and z. Of three columns, those with no known heading keep their order."""
    words = {
        word: column
        for row in headings
        if len(row) == len(first)
        for column, heading in enumerate(row)
        for word in re.findall(r"[^\W\d_]+", heading)
    }
    found = [[words[name] for name in names if name in words] for names in _HEADINGS]
    named = {axis: columns[0] for axis, columns in enumerate(found) if columns}
    others = [k for k, field in enumerate(first) if field and k not in named.values()]
    if len(set(named.values())) < len(named) or (len(named) < 3 and len(named) + len(others) != 3):
        raise InputError(
            f"line {start} has {sum(map(bool, first))} values. Give three, or head three columns "
            "with x, y and z. Write numbers with a point for decimals and nothing for thousands."
        )
    return [named[axis] if axis in named else others.pop(0) for axis in range(3)]


def _value(field: str, axis: int, line: int) -> float:
    try:
        value = float(field or "nan")
        if axis == 2 or abs(value) < np.inf:
            return value
    except ValueError:
        pass
    raise InputError(
        f"line {line} has {field[:40]!r} for {'xyz'[axis]}. Give a number, with a point for "
        "decimals and nothing for thousands."
    )
