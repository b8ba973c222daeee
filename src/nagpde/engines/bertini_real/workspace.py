"""The scratch folder, the log and the deadline of a session."""

import itertools
import math
import os
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from ...errors import ComputationError, InputError
from . import process
from .options import Options

# Alone, Open MPI would start a daemon and probe the network: 0.6 s, against 0.08 s with these.
_SINGLE_PROCESS = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


class Workspace:
    def __init__(self, options: Options) -> None:
        self.deadline = time.monotonic() + (options.time_limit or math.inf)
        self._kept = options.keep is not None
        self._count = itertools.count(1)
        try:
            self.root = (
                Path(tempfile.mkdtemp(prefix="nagpde-")) if options.keep is None else _new_run(options.keep)
            )
        except OSError as error:
            raise InputError(
                f"cannot make a folder for the run in {error.filename}: {error.strerror}"
            ) from None
        self.log = self.root / "log.txt"
        self.log.touch()

    def folder(self, purpose: str) -> Path:
        path = self.root / f"{next(self._count)}-{purpose}"
        path.mkdir()
        return path

    def run(self, name: str, launcher: Sequence[str], command: Sequence[str], folder: Path) -> str:
        """Returns the end of the program's output."""
        words = [*launcher, *command]
        environment = ({} if launcher else _SINGLE_PROCESS) | dict(os.environ)
        try:
            with open(self.log, "ab", buffering=0) as log:
                log.write(os.fsencode(f"\n[{folder.name}] {shlex.join(words)}\n"))
                return process.run(words, folder, log, self.deadline, environment)
        except process.ProgramFault as fault:
            raise self.failure(f"{name} {fault}") from None
        except OSError as error:
            raise self.failure(f"{name} could not be run: {error.strerror}") from None
        except KeyboardInterrupt, SystemExit:
            self._kept = True
            print(f"{name} was interrupted. The log is {self.log}", file=sys.stderr)
            raise

    def failure(self, cause: str) -> ComputationError:
        self._kept = True
        return ComputationError(f"{cause}\nThe log is {self.log}")

    def close(self) -> None:
        if not self._kept:
            shutil.rmtree(self.root, ignore_errors=True)


def _new_run(keep: str | os.PathLike[str]) -> Path:
    """A fresh folder within `keep`, so that nothing of the user's is overwritten."""
    parent = Path(os.path.expanduser(keep)).absolute()
    parent.mkdir(parents=True, exist_ok=True)
    number = 1
    while True:
        try:
            (parent / f"run-{number}").mkdir()
        except FileExistsError:
            number += 1
        else:
            return parent / f"run-{number}"
