"""The version, which names the commit: 0.2.dev202701010830+g1a2b3c4 was made at that time in UTC.

It comes from git in a clone, from what git wrote below in an archive, and else from the install.
"""

import subprocess
import time
from contextlib import suppress
from pathlib import Path

_SERIES = "0.2"
_ARCHIVED = "$Format:%ct %h$"


def _of_commit(seconds_and_hash: str) -> str:
    seconds, commit = seconds_and_hash.split()
    return f"{_SERIES}.dev{time.strftime('%Y%m%d%H%M', time.gmtime(int(seconds)))}+g{commit[:7]}"


def _version(root: Path) -> str:
    """`root` is the folder that holds the package. Edits that are not committed add ".edited"."""
    if (root / ".git").exists() and (root / "pyproject.toml").exists():
        with suppress(OSError, ValueError):  # git is missing, or knows no commit
            commit, edits = (
                subprocess.run(["git", *words.split()], cwd=root, capture_output=True).stdout
                for words in ("log -1 --format=%ct%x20%h", "diff --name-only HEAD -- gpuplast")
            )
            return _of_commit(commit.decode()) + ".edited" * bool(edits)
    if not _ARCHIVED.startswith("$"):
        return _of_commit(_ARCHIVED)
    for record in root.glob("gpuplast-*.dist-info"):
        return record.name.removeprefix("gpuplast-").removesuffix(".dist-info")
    return f"{_SERIES}.dev0+unknown"


__version__ = _version(Path(__file__).resolve().parents[1])
