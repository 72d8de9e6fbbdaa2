"""python -m benchmarks.model CASE [--json]: the MODEL's profile of a run, kernel by kernel."""

import argparse
import json
import logging
from itertools import islice

from benchmarks.model.cards import CARDS
from benchmarks.model.profile import kernel_rows, model_named, profile_of

_MOST_ROWS = 24


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.model", description=__doc__)
    parser.add_argument("case", help=model_named.__doc__)
    parser.add_argument("--json", action="store_true", help="print only the main figures")
    options = parser.parse_args()
    logging.getLogger("gpuplast").setLevel(logging.ERROR)
    profile = profile_of(model_named(options.case))
    if options.json:
        return print(json.dumps(profile.figures()))
    print(f"{profile.unknowns:,} unknowns. All times are a MODEL, and none is from a card.")
    for title, launches in profile.parts().items():
        times = ", ".join(f"{card.milliseconds(launches):.2f} ms on {card.name}" for card in CARDS)
        print(f"\n{title}: {len(launches):,} kernels, {times}")
        rows = list(islice(kernel_rows(launches), _MOST_ROWS))
        for label, *cells in [list(rows[0]), *(row.values() for row in rows)]:
            columns = zip(list(rows[0])[1:], map(_shown, cells), strict=True)
            print(f"{label:30}", *(cell.rjust(max(len(name), 7)) for name, cell in columns))
    return None


def _shown(value: object) -> str:
    return f"{value:.{3 if value < 10 else 1}f}" if isinstance(value, float) else str(value or "")


if __name__ == "__main__":
    main()
