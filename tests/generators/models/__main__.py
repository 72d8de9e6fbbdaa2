"""Check the random models of some seeds. The exit status is 1 if anything fails."""

import argparse
import logging
import sys
import time
import traceback
from collections import Counter

import gpuplast as gp
from gpuplast.parallel.launch import join_launched
from tests.generators.models.draft import FEATURES, Draft
from tests.generators.models.invariances import IN_ONE_PROCESS, INVARIANCES, Base, applies, check


def parse_options():
    def listed(known):
        def names(text):
            if unknown := set(text.split(",")) - set(known):
                raise argparse.ArgumentTypeError(f"{unknown} are not among {', '.join(known)}")
            return text.split(",")

        return names

    parser = argparse.ArgumentParser("python -m tests.generators.models", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed")
    parser.add_argument(
        "checks",
        nargs="?",
        type=listed(INVARIANCES),
        help=f"with commas; default {','.join(IN_ONE_PROCESS)}, or under mpiexec: ranks",
    )
    parser.add_argument("--without", type=listed(FEATURES), default=(), help="features, likewise")
    parser.add_argument("--verbose", action="store_true", help="say what holds too")
    return parser.parse_args()


def main():
    options, ranks = parse_options(), join_launched()
    names = options.checks or (["ranks"] if ranks.size > 1 else IN_ONE_PROCESS)
    logging.disable(logging.WARNING)
    tried, held, seconds = Counter(), Counter(), Counter()

    def say(*words):
        if not ranks.index:
            print(*words, flush=True)

    def attempt(draft, name, work, *arguments):
        """The result of `work`, or None if it has failed."""
        tried[name] += 1
        started = time.process_time()
        try:
            result = work(*arguments)
        except Exception as error:
            is_foreseen = isinstance(error, AssertionError | gp.GpuplastError)
            if ranks.size > 1 and not is_foreseen:  # the other ranks may be waiting
                raise
            reason = error if is_foreseen else traceback.format_exc()
            say(f"{draft.seed} {name} FAILS ({draft}): {reason}")
            return None
        finally:
            seconds[name] += time.process_time() - started
        held[name] += 1
        if options.verbose:
            say(f"{draft.seed} {name} holds ({draft}): {time.process_time() - started:.1f} s")
        return result

    for seed in range(options.first, options.last + 1):
        draft = Draft(seed, options.without)
        base = attempt(draft, "solved", Base, draft)
        for name in names:
            if base and applies(name, draft):
                attempt(draft, name, check, base, name)
    for name in tried:
        say(f"{name}: {held[name]} of {tried[name]}, in {seconds[name]:.0f} s of this process")
    return int(held != tried)


if __name__ == "__main__":
    sys.exit(main())
