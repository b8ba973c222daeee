"""Which Bertini_real wrote a folder, and what that means for its files."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError

OLDEST, NEWEST = (1, 6), (1, 9)
KNOWN = "{}.{} to {}.{}".format(*OLDEST, *NEWEST)
_LONGEST_LINE = 40


class Layout(NamedTuple):
    """The lists that each vertex of V.vertex carries."""

    systems: bool  # before its type, from 1.9
    paths: bool  # after its type, from 1.8


def version_of(folder: Path) -> str | None:
    """None if the folder does not say."""
    try:
        with open(folder / "run_metadata", "rb") as file:
            return file.readline(_LONGEST_LINE).decode(errors="replace").strip() or None
    except OSError:
        return None


def is_known(version: str) -> bool:
    return OLDEST <= _numbers(version) <= NEWEST


def layouts(version: str | None) -> list[Layout]:
    """The version's own comes first. A build from between two releases may have either's."""
    numbers = _numbers(version or "")
    own = Layout(systems=numbers >= (1, 9), paths=numbers >= (1, 8))
    return list(dict.fromkeys([own, Layout(False, False), Layout(False, True), Layout(True, True)]))


@contextlib.contextmanager
def naming_version(folder: Path) -> Iterator[None]:
    """What looks like damage may be the layout of an unknown version."""
    try:
        yield
    except InputError as error:
        version = version_of(folder)
        if version is None or is_known(version):
            raise
        raise InputError(
            f"{folder} is from an unknown version of Bertini_real, {version!r}, and does not read "
            f"as the output of {KNOWN} does. By their layout, {error}"
        ) from None


def _numbers(version: str) -> tuple[int, ...]:
    match = re.match(r"v?([0-9]+)\.([0-9]+)", version)
    return (int(match[1]), int(match[2])) if match else (0, 0)
