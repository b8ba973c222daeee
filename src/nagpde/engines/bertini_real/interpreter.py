"""Have Bertini_real run its scripts with our own Python. Version 1.6.0 has no option for that."""

import os
import shlex
import shutil
import sys
from pathlib import Path

# The scripts of 1.6.0 are for Python 2, and write text to files that they open as binary.
_RUNNER = """\
import runpy, sys
def as_text(name, mode="r", *rest, **options):
    return open(name, "w" if mode == "wb" and "polynomials" in str(name) else mode, *rest, **options)
runpy.run_path(sys.argv[1], {"open": as_text}, "__main__")
"""


def with_our_python(folder: Path) -> list[str]:
    """The words that go before the binary. A launcher passes them to other nodes, unlike the environment."""
    folder.mkdir(exist_ok=True)
    for name in ("python", "python3"):
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-c", _RUNNER])} "$@"\n')
        (folder / name).chmod(0o755)
    # The second entry serves where the scratch folder allows no programs.
    path = [str(folder), os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)]
    return [shutil.which("env") or "/usr/bin/env", "PATH=" + os.pathsep.join(path)]
