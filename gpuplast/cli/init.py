"""gpuplast init"""

import shlex
from argparse import Namespace
from pathlib import Path

from gpuplast.cli import say
from gpuplast.errors import InputError


def main(options: Namespace) -> int:
    path = Path(options.file)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(Path(__file__).with_name("starter.toml").read_bytes())
    except OSError as error:
        reason = "exists already" if path.exists() else f"cannot be written: {error.strerror}"
        raise InputError(f"{path} {reason}. Give another name.") from None
    say(f"Wrote {path}. Solve it with: gpuplast run {shlex.quote(str(path))}")
    return 0
