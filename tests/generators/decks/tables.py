"""The .dat and .frd files of a job, read as tables."""

import re
from itertools import takewhile

_HEADING = re.compile(r" ([a-z ]+?) ?\(.*set (\S+) and time +(\S+)")


def read_tables(stem):
    """By name and time, such as ("frd DISP", 1.0): the rows by node, or by element and point."""
    return _read_dat(stem.with_suffix(".dat")) | _read_frd(stem.with_suffix(".frd"))


def _read_dat(path):
    tables, table = {}, None
    for line in _lines(path):
        if heading := _HEADING.match(line):
            variable, set_name, time = heading.groups()
            table = tables.setdefault((f"dat {variable} {set_name}", round(float(time), 5)), {})
        elif re.match(r" +[a-z]", line):  # the heading of something that is no table
            table = None
        elif table is not None and re.match(r" +-?\d", line):
            words = line.split()
            key = tuple(map(int, takewhile(str.isdecimal, words)))
            numbers = [word for word in words if re.match(r"-?\d\.|NaN", word)]
            table[key] = list(map(_real, numbers))
    return tables


def _read_frd(path):
    tables, table, time = {}, None, None
    for line in _lines(path):
        if line.startswith("  100C"):
            time = round(float(line[12:24]), 5)
        elif line.startswith(" -4"):
            table = tables.setdefault((f"frd {line.split()[1]}", time), {})
        elif line.startswith(" -1") and table is not None:
            starts = range(13, len(line.rstrip()), 12)
            table[(int(line[3:13]),)] = [_real(line[k : k + 12]) for k in starts]
    return {key: table for key, table in tables.items() if key[0] != "frd ERROR"}


def _lines(path):
    return path.read_text(errors="replace").splitlines() if path.exists() else []


def _real(word):
    """Fortran drops the E before an exponent of three digits."""
    return float(re.sub(r"(\d)([-+]\d{3})", r"\1E\2", word))
