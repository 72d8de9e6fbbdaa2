"""The syntax of bulk data: cards in small, large and free field, with their continuations."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value, runs
from gpuplast.errors import InputError
from gpuplast.io.text import Source, parsed_numbers, read_bytes, with_plain_line_ends

_WIDEST = 40  # characters in a free field
_SPACE, _COMMA = b" ,"
_EXPONENT = re.compile(rb"(?<=[0-9.])(?=[-+])")  # 1.5-3 is 1.5e-3


class Cards:
    """The cards of a file. A card goes by its number, and a field by its place after the name.

    Both count from 0.
    """

    def __init__(self, path: Path) -> None:
        data = re.sub(rb"\$.*", b"", with_plain_line_ends(read_bytes(path)).upper()).expandtabs(8)
        self.source = Source(path, data + b"\n")
        self._characters = np.frombuffer(self.source.data, np.uint8)
        starts, ends = self._lines()
        commas = np.flatnonzero(self._characters == _COMMA)
        first_commas = commas.searchsorted(starts)
        commas = np.append(commas, len(self._characters))
        is_free = commas[first_commas] < np.minimum(ends, starts + _WIDEST)
        heads = self._texts(
            starts, np.where(is_free, commas[first_commas], np.minimum(ends, starts + 8))
        )
        heads = np.strings.strip(heads.view(f"S{heads.shape[1]}")[:, 0])
        goes_on = np.isin(heads.astype("S1"), [b"", b"+", b"*"])
        if goes_on[0]:
            raise self.source.error(starts[0], "a continuation stands where a card belongs")
        is_large = np.strings.startswith(heads, b"*") | (
            np.strings.endswith(heads, b"*") & ~goes_on
        )
        counts = np.where(is_large, 4, 8)
        comma_counts = commas.searchsorted(ends) - first_commas
        # A free line that is longer than a fixed one goes on with its data.
        is_long = is_free & (comma_counts > counts + 1)
        counts[is_long] = comma_counts[is_long]

        def bounds(lines: HostArray, places: HostArray) -> tuple[HostArray, HostArray]:
            width = np.where(is_large[lines], 16, 8)
            fixed = starts[lines] + 8 + width * places
            before, after = (
                commas.take(first_commas[lines] + places + k, mode="clip") for k in (0, 1)
            )
            return (
                np.where(is_free[lines], before + 1, fixed),
                np.minimum(
                    np.where(is_free[lines], after, np.minimum(fixed + width, starts[lines] + 80)),
                    ends[lines],
                ),
            )

        self._bounds = bounds
        self._line_fields = np.append(0, np.cumsum(counts))  # where each line's fields start
        first_lines = np.flatnonzero(~goes_on)
        self._card_fields = self._line_fields[np.append(first_lines, len(starts))]
        self._offsets, self._names = (
            starts[first_lines],
            np.strings.rstrip(heads[first_lines], b"* "),
        )
        later = np.flatnonzero(goes_on)
        self._check_continuations(starts[later], heads[later], bounds(later - 1, counts[later - 1]))

    def by_name(self) -> Iterator[tuple[str, HostArray]]:
        """Each name with the numbers of its cards, in the order in which the names first appear."""
        names, numbers = np.unique(self._names, return_inverse=True)
        for number, cards in sorted(rows_by_value(numbers), key=lambda pair: pair[1][0]):
            yield names[number].decode(errors="replace"), cards

    def is_given(self, cards: HostArray, field: int) -> HostArray:
        return np.asarray((self._field(cards, field) != _SPACE).any(axis=1))

    def integers(self, cards: HostArray, field: int) -> HostArray:
        """One field of the `cards`, as integers. A blank is 0."""
        return self._numbers(cards, field, np.int64)

    def reals(self, cards: HostArray, fields: range) -> HostArray:
        return np.column_stack([self._numbers(cards, field, float) for field in fields])

    def line(self, card: int) -> int:
        return self.source.line(self._offsets[card])

    def error(self, card: int, complaint: str, *remedy: str) -> InputError:
        return self.source.error(self._offsets[card], complaint, *remedy)

    def _lines(self) -> tuple[HostArray, HostArray]:
        """The start and the end of each line of the bulk data that is not blank."""
        source, data = self.source, b"\n" + self.source.data
        openings = list(re.finditer(rb"\n *BEGIN\b[^\n]*", data))
        if (
            odd := [opening for opening in openings if opening[0].split() != [b"BEGIN", b"BULK"]]
            or openings[1:]
        ):
            raise source.error(
                odd[0].start(),
                "superelements and modules are not supported",
                "Export one BEGIN BULK.",
            )
        start = openings[0].end() if openings else 0
        if include := re.compile(rb"\n *INCLUDE\b").search(data, start):
            raise source.error(
                include.start(), "an INCLUDE is not followed", "Export the mesh as one file."
            )
        if not (closing := re.compile(rb"\n *ENDDATA").search(data, start)):
            raise source.error(len(data), "there is no ENDDATA, so the file is truncated")
        bulk = self._characters[start : closing.start()]
        ends = start + np.flatnonzero(bulk == ord("\n"))
        starts = np.append(start, ends + 1)[:-1]
        if not (bulk > _SPACE).any():
            raise source.error(start, "there is no bulk data")
        is_used = np.maximum.reduceat(bulk, starts - start) > _SPACE
        return starts[is_used], ends[is_used]

    def _check_continuations(
        self, starts: HostArray, heads: HostArray, marks: tuple[HostArray, HostArray]
    ) -> None:
        """Refuse a continuation with another card's label, which old decks may put anywhere."""
        earlier = self._texts(*marks)
        labels = [
            np.strings.strip(texts, b"+* ").astype("S7")
            for texts in (heads, earlier.view(f"S{earlier.shape[1]}")[:, 0])
        ]
        if (strays := (labels[0] != labels[1]) & (labels[0] != b"") & (labels[1] != b"")).any():
            raise self.source.error(
                starts[strays.argmax()],
                "this continuation belongs to another card",
                "Put it right after its own.",
            )

    def _texts(self, starts: HostArray, ends: HostArray) -> HostArray:
        """The texts between offsets as (rows, characters), each padded with a space or more."""
        lengths = np.maximum(ends - starts, 0)
        if (wide := lengths > _WIDEST).any():
            raise self.source.error(starts[wide.argmax()], f"a field has over {_WIDEST} characters")
        texts = np.full((len(starts), lengths.max(initial=0) + 1), _SPACE, dtype=np.uint8)
        texts[np.arange(texts.shape[1]) < lengths[:, None]] = self._characters[
            runs(starts, lengths)
        ]
        return texts

    def _field(self, cards: HostArray, field: int) -> HostArray:
        places = self._card_fields[cards] + field
        exists = places < self._card_fields[cards + 1]
        lines = self._line_fields.searchsorted(places * exists, side="right") - 1
        starts, ends = self._bounds(lines, places * exists - self._line_fields[lines])
        return self._texts(starts, ends * exists)

    def _numbers(self, cards: HostArray, field: int, dtype: type) -> HostArray:
        texts = self._field(cards, field)
        is_given = (texts != _SPACE).any(axis=1)
        values: HostArray = np.zeros(len(cards), dtype=dtype)

        def parsed(rows: HostArray) -> HostArray | None:
            text = rows.tobytes()
            if dtype is float:
                text = _EXPONENT.sub(b"E", text).replace(b"D", b"E")
            found = parsed_numbers(text, dtype)
            is_sound = (
                found is not None and len(found) == len(rows) and (np.abs(found) < 2**53).all()
            )
            return found if is_sound else None

        cards, texts = cards[is_given], texts[is_given]
        if (found := parsed(texts)) is not None:
            values[is_given] = found
            return values
        while len(cards) > 1:  # halve the way to the fault
            half = len(cards) // 2
            kept = slice(half) if parsed(texts[:half]) is None else slice(half, None)
            cards, texts = cards[kept], texts[kept]
        word = texts[0].tobytes().strip().decode(errors="replace")
        if word.startswith(("=", "*")):
            raise self.error(cards[0], "replication is not supported", "Write each card out.")
        kind = "number" if dtype is float else "whole number"
        raise self.error(cards[0], f"{word!r} is not a {kind}")
