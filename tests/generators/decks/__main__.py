"""Run random decks through ccx and gpuplast-ccx, and compare their .dat and .frd files.

Each seed from FIRST to LAST gives one deck. ccx is on the PATH, or in $CCX. The last line is
"N of M agree", where M leaves out the decks that ccx itself fails on. A disagreement is
explained if the deck agrees without one of the known differences. Any other gives status 1.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from tests.generators.decks.comparison import compare, examine
from tests.generators.decks.elements import PLANES, SOLIDS
from tests.generators.decks.generator import random_deck, without
from tests.generators.decks.registry import CHANCES, DIFFERENCES, QUIRKS


def main(arguments=None):
    options, counts, causes = _parser().parse_args(arguments), Counter(), Counter()
    for seed in range(options.first, options.last + 1):
        keep = options.keep and options.keep / str(seed)
        deck = random_deck(seed, options.off, options.on, options.quirks)
        verdict = examine(deck, keep)
        counts[verdict.outcome] += 1
        if verdict.outcome == "explained":
            causes[verdict.remark] += 1
        if options.shrink and verdict.outcome in ("differ", "refused"):
            deck = _shrunk(without(deck, *DIFFERENCES), verdict.outcome)
            verdict = compare(deck, keep)
        if verdict.outcome != "agree" or options.verbose:
            features = " ".join(deck.used)
            print(
                f"{seed} {verdict.outcome} {deck.element} [{features}] {verdict.remark}", flush=True
            )
    total = counts.total() - counts["skipped"]
    for cause, count in causes.most_common():
        print(f"{count} explained by {cause}")
    print(f"{counts['agree']} of {total} agree")
    return int(counts["differ"] + counts["refused"] > 0)


def _shrunk(deck, outcome):
    """The deck without each feature that its outcome does not need."""
    for name in reversed(deck.used):
        smaller = without(deck, name)
        if smaller.text == deck.text or compare(smaller).outcome == outcome:
            deck = smaller
    return deck


def _names(text):
    names = text.split(",")
    if unknown := set(names) - {*CHANCES, *QUIRKS, *SOLIDS, *PLANES}:
        raise argparse.ArgumentTypeError(f"there is no feature {min(unknown)!r}. See --help.")
    return names


def _parser():
    differences, quirks = (
        "".join(f"\n  {name}: {cause}" for name, cause in causes.items())
        for causes in (DIFFERENCES, QUIRKS)
    )
    parser = argparse.ArgumentParser(
        "python -m tests.generators.decks",
        description=__doc__,
        epilog=f"features:\n  {' '.join(CHANCES)}\n\ndifferences:{differences}\n\nquirks:{quirks}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("first", type=int)
    add("last", type=int)
    add("--off", type=_names, default=[], help="features that no deck has, as in A,B")
    add("--on", type=_names, default=[], help="features, quirks or an element type that all have")
    add("--quirks", action="store_true", help="give each quirk to half of the decks")
    add("--shrink", action="store_true", help="drop the features that a disagreement does not need")
    add("--keep", type=Path, help="a folder for the files of decks that do not agree")
    add("--verbose", action="store_true", help="list the decks that agree too")
    add("--faults", action="store_true", help="has no effect: all but the quirks are on")
    return parser


if __name__ == "__main__":
    sys.exit(main())
