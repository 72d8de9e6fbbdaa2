"""The command line. It loads only what the command needs, so that `--help` is quick."""

import argparse
import gc
import logging
import math
import os
import sys
import time
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from gpuplast.errors import GpuplastError, ResourceError, log, notices
from gpuplast.parallel.launch import join_launched, launched
from gpuplast.ranks import ALONE
from gpuplast.version import __version__

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    size, index = launched() if options.command == "run" and not options.no_mpi else (0, 0)
    handler = logging.NullHandler() if index else _Messages()
    log.addHandler(handler)
    options.quiet = getattr(options, "quiet", False) or bool(index)
    notices.setLevel(logging.ERROR if options.quiet else logging.NOTSET)
    if arguments is None:  # the process is ours, and most of what it makes is modules
        gc.set_threshold(1_000_000)
    try:
        options.ranks = join_launched() if size else ALONE
        with options.ranks.failing_together(_report):
            return int(import_module(f"gpuplast.cli.{options.command}").main(options))
    except (GpuplastError, MemoryError, KeyboardInterrupt) as error:
        if index and isinstance(error, GpuplastError):
            time.sleep(2)  # a launcher may kill rank 0 at once, before it has said why
            return error.exit_status
        return _report(error, options.command)
    finally:
        log.removeHandler(handler)
        notices.setLevel(logging.NOTSET)
        if arguments is None:
            gc.freeze()


def _report(error: BaseException, command: str = "run") -> int:
    """Say what has ended the program. Returns its exit status."""
    if isinstance(error, GpuplastError):
        say(f"error: {error}", problem=True)
        return error.exit_status
    if isinstance(error, MemoryError):
        say("error: the host ran out of memory. Use a coarser mesh.", problem=True)
        return 4
    if isinstance(error, KeyboardInterrupt):
        remedy = " Go on with --resume." if command == "run" else ""
        say(f"Interrupted.{remedy}", problem=True)
        return _INTERRUPTED
    sys.excepthook(type(error), error, error.__traceback__)
    return 1


def say(text: str, problem: bool = False, is_vital: bool = True) -> None:
    """Print a line. Control characters in users' names are shown, never obeyed."""
    stream = sys.stderr if problem else sys.stdout
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    try:
        print(shown, file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if is_vital and not problem and not isinstance(error, BrokenPipeError):
            raise ResourceError(
                f"the output cannot be written: {error.strerror}. Make room, or send it elsewhere."
            ) from None


def largest_motions(summary: Mapping[str, Any]) -> str:
    return (
        f"The largest strain is {summary['largest_strain']:.2g}, and the largest rotation "
        f"{math.degrees(summary['largest_rotation']):.2g}°. Small-strain theory needs both small."
    )


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.name == notices.name else "warning: "
        say(prefix + record.getMessage(), problem=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gpuplast",
        description="Finite elements for elastoplasticity, on a GPU or a CPU.",
        epilog="Exit status: 0 done, 2 bad input, 3 no equilibrium, 4 no usable GPU or too little "
        "memory or disk, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"gpuplast {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "solve a case")
    check = command("check", "validate a case and estimate its memory, without solving")
    benchmark = command("benchmark", "time a case on the CPU and on a GPU, and compare the answers")
    info = command("info", "describe a mesh")
    init = command("init", "write a starter case")
    doctor = command("doctor", "list the back ends and solvers, and check each against NumPy")
    for subparser in (run, check, benchmark):
        subparser.add_argument(
            "case", metavar="CASE", help="a TOML file, or a deck that ends in .inp"
        )
        subparser.add_argument(
            "--small-strain", action="store_true", help="run a deck that asks for NLGEOM without it"
        )
        subparser.add_argument(
            "--dialect", choices=("abaqus", "calculix"), help="whose meaning a deck has"
        )
        subparser.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a key, as in solver.linear=direct or material.0.young=2e5; repeatable",
        )
    for subparser in (run, check):
        subparser.add_argument(
            "--backend",
            choices=("auto", "cpu", "gpu"),
            default="auto",
            help="auto takes a GPU where one works",
        )
    for subparser in (run, check, benchmark, doctor):
        subparser.add_argument("--device", type=int, metavar="N", help="the GPU to use, from 0")
    run.add_argument("--out", metavar="DIR", help="default: a folder named after the case")
    run.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    run.add_argument(
        "--overwrite",
        action="store_true",
        help="discard an unfinished run in DIR, and replace files that gpuplast did not write",
    )
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    run.add_argument(
        "--no-mpi", action="store_true", help="solve alone, even if an MPI launcher started this"
    )
    check.add_argument("--plot", metavar="FILE", help="draw the model into a PNG file")
    info.add_argument("mesh", metavar="MESH")
    for subparser in (info, check, benchmark):
        subparser.add_argument("--json", action="store_true", help="print JSON")
    init.add_argument(
        "file", metavar="FILE", nargs="?", default="case.toml", help="default: case.toml"
    )
    return parser
