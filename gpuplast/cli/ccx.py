"""gpuplast-ccx, which answers as CalculiX's ccx does. Its callers read all from standard output."""

import logging
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from gpuplast import cli
from gpuplast.errors import GpuplastError, InputError, log, notices
from gpuplast.parallel.launch import launched
from gpuplast.version import __version__

_FAILED = 201
_WHO = f"This is Version 2.20 of CalculiX's interface: gpuplast {__version__} stands in for ccx."
_USAGE = f"Usage: gpuplast-ccx [-i] jobname\n{_WHO}"


def main(arguments: Sequence[str] | None = None) -> int:
    words = [word.strip() for word in (sys.argv[1:] if arguments is None else arguments)]
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8", errors="backslashreplace")
    if {"-h", "--help", "--version"} & set(words):
        _say(_USAGE)
        return 0
    if not words or "-v" in words:
        _say(f"\n{_WHO}\n" if words else _USAGE)
        return _FAILED
    if (threads := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(threads):
        os.environ.setdefault("NUMBA_NUM_THREADS", threads)  # the name that yields to the other
    _say(f"\n{_WHO}\n")
    log.addHandler(handler := _Messages())
    try:
        names = [word for word in words if word not in ("-i", "--small-strain", "--no-mpi")]
        dialect = _take_dialect(names)
        if launched()[0] > 1 and "--no-mpi" not in words:
            raise InputError(
                "an MPI launcher started it, and its copies would write the same files. Use "
                "gpuplast run, or give each a job of its own and --no-mpi."
            )
        if len(names) != 1:
            raise InputError("give one job, as in: gpuplast-ccx -i jobname")
        stem = _start(Path(names[0]))
        from gpuplast.cli.run import stop_signals

        with stop_signals() as heed_signals:
            return _solve(stem, "--small-strain" in words, dialect, heed_signals)
    except KeyboardInterrupt:
        _say(" *ERROR the job was interrupted. Its files end on the last whole increment.")
    except (GpuplastError, MemoryError) as error:
        _say(f" *ERROR {str(error) or type(error).__name__}")
    except Exception:  # some callers judge by that word alone
        _say(f" *ERROR in gpuplast itself:\n{traceback.format_exc()}")
    finally:
        log.removeHandler(handler)
    return _FAILED


def _take_dialect(words: list[str]) -> str | None:
    """Remove --dialect and its value from the words, and return the value."""
    for place, word in enumerate(words):
        flag, _, value = word.partition("=")
        if flag == "--dialect":
            del words[place]
            return value or (words.pop(place) if place < len(words) else None)
    return None


def _start(stem: Path) -> Path:
    """The job's stem. Its last results go first, lest they outlast a stop during the imports."""
    if stem.suffix.lower() == ".inp" and not os.path.exists(f"{stem}.inp"):
        stem = stem.with_suffix("")
    for suffix in ("frd", "dat", "sta") if os.path.isfile(f"{stem}.inp") else ():
        with suppress(OSError):  # start_afresh reports it
            os.remove(f"{stem}.{suffix}")
    return stem


def _solve(
    stem: Path, small_strain: bool, dialect: str | None, heed_signals: Callable[[], None]
) -> int:
    from gpuplast.analysis.engine import Engine
    from gpuplast.health.trust import verified_backend
    from gpuplast.io.decks import read_job
    from gpuplast.io.decks.calculix import JobFiles, start_afresh
    from gpuplast.io.decks.sections import BareCellsError
    from gpuplast.io.text import require_file

    require_file(deck := Path(f"{stem}.inp"))
    start_afresh(stem)
    try:
        job = read_job(deck, small_strain, dialect)
    except BareCellsError as error:  # in the words by which FreeCAD finds the elements
        for label in error.labels:
            _say(f" *ERROR in calinput: no material was assigned\n        to element {label}")
        raise
    files = JobFiles(stem, job)
    engine = Engine(job.model, verified_backend(job.model, "auto", None))
    if job.schedule.is_only_checked:
        _say(" *WARNING: no analysis option was chosen. The deck is ready to run.")
        return 0
    files.add_mesh(engine)
    for step in engine.steps():
        number, increment = files.add(engine, step)
        _say(
            f" step {number}, increment {increment}: time {step.load_factor:.6g}, "
            f"{step.row['newton_iterations']} iterations"
        )
        heed_signals()
    if job.model.watch_rotation:
        _say(f" *WARNING {cli.largest_motions(engine.summary())}")
    _say("\n Job finished\n")
    return 0


def _say(text: str) -> None:
    cli.say(text, is_vital=False)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say((" " if record.name == notices.name else " *WARNING ") + record.getMessage())


if __name__ == "__main__":
    sys.exit(main())
