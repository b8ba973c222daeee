"""How the user wants the binaries run."""

import math
import numbers
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...errors import InputError
from .settings import usable, validated


@dataclass(frozen=True)
class Options:
    bertini: str | os.PathLike[str] | None = None
    bertini_real: str | os.PathLike[str] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None  # seconds, for the whole session
    keep: str | os.PathLike[str] | None = None
    ranks: int | None = None
    launcher: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", validated({} if self.settings is None else self.settings))
        for name in ("bertini", "bertini_real", "keep"):
            if not isinstance(getattr(self, name), str | os.PathLike | None):
                raise InputError(f"{name} must be a path")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, numbers.Real) and 0 < limit < math.inf):
            raise InputError(f"the time limit must be a positive number of seconds, not {limit!r}")
        if self.ranks is not None and not (isinstance(self.ranks, numbers.Integral) and self.ranks >= 1):
            raise InputError(f"the number of ranks must be a whole number from 1 up, not {self.ranks!r}")
        if self.launcher is not None and not self.launcher_words:
            raise InputError("the launcher must be a command, such as 'mpirun' or 'srun --mpi=pmix'")
        if self.launcher is not None and self.ranks is None:
            raise InputError("a launcher needs a number of ranks (`ranks`)")

    @property
    def launcher_words(self) -> list[str]:
        try:
            return shlex.split(self.launcher) if isinstance(self.launcher, str) else []
        except ValueError as error:
            raise InputError(f"the launcher {self.launcher!r} cannot be read: {error}") from None

    def with_file_settings(self, settings: Mapping[str, str]) -> Options:
        """Add a classic file's CONFIG. Settings that are already here take precedence."""
        return replace(self, settings={**usable(settings), **self.settings})
