"""The constants of a material's keyword, which may be tables in temperature."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from gpuplast.errors import InputError
from gpuplast.io.decks.audit import number
from gpuplast.io.meshes.abaqus.deck import Keyword

CONSTANTS = {
    "young": "Young's modulus",
    "poisson": "Poisson's ratio",
    "shear_moduli": "the shear moduli",
    "kinematic_modulus": "the slope of the curve",
    "shear_modulus": "twice C10",
    "c10": "C10",
    "mu": "μ",
    "locking_stretch": "the locking stretch",
    "creep_coefficient": "the factor A of *CREEP",
    "creep_exponent": "the exponent n of *CREEP",
}
"""A deck's words for the keys of a material."""


def constants(keyword: Keyword, count: int) -> list[float]:
    """The constants of a property that may not depend on temperature."""
    _, sets = sets_by_temperature(keyword, count)
    if len(set(sets)) != 1:
        raise keyword.error(f"values of *{keyword.name} by temperature are not supported", "")
    return list(sets[0])


def tables_of(keyword: Keyword, count: int) -> list[Any]:
    """A property's constants, each as a number or as a table in temperature."""
    temperatures, sets = sets_by_temperature(keyword, count)
    return [table_of(keyword, temperatures, column) for column in zip(*sets, strict=True)]


def table_of(keyword: Keyword, temperatures: list[float], values: Sequence[Any]) -> Any:
    """A table in temperature, or the one value if all are equal."""
    if all(value == values[0] for value in values):
        return values[0]
    for lower, higher in pairwise(temperatures):
        if higher <= lower:
            raise keyword.error(
                f"the temperatures of {keyword.title} do not rise: {higher:g} follows {lower:g}",
                "End each line with its temperature, and sort the lines.",
            )
    return {"temperature": temperatures, "value": list(values)}


def sets_by_temperature(
    keyword: Keyword, count: int
) -> tuple[list[float], list[tuple[float, ...]]]:
    """The temperatures, and the constants for each. Those stand eight to a line, and it follows."""
    lines, length = list(keyword.placed_rows()), -(-count // 8)
    length += not count % 8 and len(lines) > length  # the temperature has a line of its own
    if not lines or len(lines) % length:
        raise keyword.error(f"*{keyword.name} needs {count} values, eight to a line", "Give them.")
    sets = [
        tuple(number(keyword, lines[first + k // 8], k % 8) for k in range(count))
        for first in range(0, len(lines), length)
    ]
    place = count - 8 * (length - 1)
    return [number(keyword, last, place) for last in lines[length - 1 :: length]], sets


@contextmanager
def blaming(keyword: Keyword) -> Iterator[None]:
    """Give a material's complaint the keyword's line, and the deck's word for the constant."""
    try:
        yield
    except InputError as error:
        subject = CONSTANTS.get(error.key.partition("[")[0].partition(".")[0], keyword.title)
        raise keyword.error(f"in {subject}, {error.message}".rstrip("."), "") from None
