"""Write a file whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nagpde.errors import InputError

PathLike = str | os.PathLike[str]
SCRATCH = ".nagpde-"  # how the name of a scratch folder begins


def check_writable(path: PathLike) -> None:
    """So that a long computation does not end at a path that was never going to work."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder does not exist or is not writable")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path with the same name, which replaces `path` if the block ends well.

    A symbolic link stays, and the file behind it keeps its mode.
    """
    check_writable(path)
    target = Path(path).resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=target.parent) as folder:
            scratch = Path(folder, Path(path).name)
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def checked_suffix(path: PathLike, known: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise InputError(f"cannot write {path}: the suffix must be one of {', '.join(known)}")
    check_writable(path)
    return suffix
