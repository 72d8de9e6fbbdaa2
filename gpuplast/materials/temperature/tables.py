"""Tables in temperature, which may stand for a material's parameters, curves and expansion."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from gpuplast import checks
from gpuplast.arrays import Array
from gpuplast.errors import InputError, suggest, under_key

_FORM = "{ temperature = [20, 400], value = [2.1e5, 1.8e5] }"


@dataclass(frozen=True)
class TemperatureTable:
    """Values that are linear between rising temperatures, and constant beyond the ends."""

    temperatures: tuple[float, ...]
    values: tuple[Any, ...]

    @classmethod
    def of(
        cls, given: Mapping[str, Any], checked: Callable[[Any], Any], others: tuple[str, ...] = ()
    ) -> Self:
        """The table that a user wrote, with each value `checked`. It may have the keys `others`."""
        keys = ("temperature", "value", *others)
        for key in given:
            if key not in keys:
                raise InputError(f"this key is not known. {suggest(str(key), keys)}", str(key))
        for key in keys[:2]:
            if key not in given:
                raise InputError(f"this key is missing. Write a table as in {_FORM}.", key)
        temperatures = tuple(
            checks.number(each, "temperature")
            for each in checks.items(given["temperature"], "temperature")
        )
        values = checks.items(given["value"], "value")
        if not temperatures or len(values) != len(temperatures):
            raise InputError(
                f"it has {checks.counted(len(temperatures), 'temperature')} and "
                f"{checks.counted(len(values), 'value')}. Give one value for each temperature."
            )
        for lower, higher in pairwise(temperatures):
            if higher <= lower:
                raise InputError(
                    f"its temperatures do not rise: {higher:g} follows {lower:g}. Sort them, and "
                    "drop repeats."
                )
        return cls(temperatures, tuple(map(checked, values)))

    def at(self, temperature: Array) -> Array:
        """The value, of a table of numbers. It takes floats, any back end's arrays, and symbols."""
        rows = list(zip(self.temperatures, self.values, strict=True))
        (coldest, first), (hottest, last) = rows[0], rows[-1]
        value = (temperature < coldest) * first + (temperature >= hottest) * last
        for (lower, start), (higher, end) in pairwise(rows):
            is_within = (temperature >= lower) & (temperature < higher)
            slope = (end - start) / (higher - lower)
            value = value + is_within * (start + slope * (temperature - lower))
        return value


@dataclass(frozen=True)
class SecantExpansion:
    """Thermal expansion whose coefficients are the means from the temperature `zero` on."""

    by_axis: tuple[TemperatureTable, ...]
    zero: float

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        def by_axis(value: Any) -> tuple[float, ...]:
            return checks.number_list(value if checks.is_list(value) else [value] * 3, "value", [3])

        with under_key("expansion"):
            table = TemperatureTable.of(given, by_axis, others=("zero",))
            if "zero" not in given:
                raise InputError(
                    "this key is missing. Give the temperature from which the values are means.",
                    "zero",
                )
            columns = zip(*table.values, strict=True)
            tables = tuple(TemperatureTable(table.temperatures, column) for column in columns)
            return cls(tables, checks.number(given["zero"], "zero"))

    def strains(self, temperature: Array) -> list[Array]:
        """The thermal strain along each axis, counted from `zero`."""
        return [table.at(temperature) * (temperature - self.zero) for table in self.by_axis]


def is_table(given: object) -> bool:
    return isinstance(given, Mapping)


def refuse_table(given: object, key: str) -> None:
    if is_table(given):
        raise InputError("a table in temperature is not supported here. Give plain values.", key)
