"""A folder that keeps each member as it finishes. docs/families.md describes its files."""

import hashlib
import json
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy

import nagpde
from nagpde.api.function import Function
from nagpde.api.several import Solutions
from nagpde.api.shape import Decomposition
from nagpde.errors import InputError, NagpdeError
from nagpde.families.grid import Grid
from nagpde.families.members import Outcome
from nagpde.families.study import Study
from nagpde.io.atomic import SCRATCH, PathLike, replacing

FORMAT, VERSION, HEADER = "nagpde family", 1, "family.json"

Key = Mapping[str, str]  # the exact values of a member's parameters


class Store:
    """Each file is written whole or not at all, and its name depends on the problem as well as the member."""

    def __init__(self, folder: PathLike, study: Study, grid: Grid) -> None:
        self.folder, self.study = Path(folder), study
        self._written: list[Path] | None = (
            None  # the header and the rows without results, if this run began the store
        )
        problem = {
            "command": study.command,
            "shape": study.source,
            **study.shape_options,
            "varied names": sorted(grid.names),
            "param": study.param,
            **study.keywords,
            "at": study.at,
            "version of nagpde": study.version,
        }
        if study.continuation:  # each member then depends on those before it
            problem["continuation"] = [grid.names[-1], grid.axes[-1].listed, grid.axes[-1].count]
        self.problem = json.loads(json.dumps({name: _described(own, name) for name, own in problem.items()}))
        self._digest = _digest(dict(sorted(self.problem.items())))
        self._look = _digest(_described(dict(sorted((study.pictures or {}).items())), "a picture's option"))
        try:
            self._open()
        except OSError as error:
            raise InputError(f"cannot use {folder} as a store: {error.strerror or error}") from None

    def _open(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if all(path.name.startswith(SCRATCH) for path in self.folder.iterdir()):
            _write(self.folder / HEADER, {"format": FORMAT, "version": VERSION, "problem": self.problem})
            self._written = [self.folder / HEADER]
        header = _read(self.folder / HEADER)
        if header.get("format") != FORMAT or not isinstance(kept := header.get("problem"), dict):
            raise InputError(f"{self.folder} holds other files, and is no store of a family")
        if header.get("version") != VERSION:
            raise InputError(f"the store {self.folder} is from another version of nagpde")
        if differing := [name for name in kept | self.problem if kept.get(name) != self.problem.get(name)]:
            raise InputError(
                f"the store {self.folder} is from another problem, which differs in {', '.join(differing)}; "
                "give this one a folder of its own"
            )
        if not os.access(self.folder, os.W_OK):
            raise InputError(f"cannot write to the store {self.folder}")

    def _path(self, key: Key, suffix: str) -> Path:
        return self.folder / (_digest([self._digest, sorted(key.items())]) + suffix)

    def _picture(self, key: Key) -> Path:
        return self._path(key, f"-{self._look[:8]}.jpg")

    def row(self, key: Key) -> dict[str, Any] | None:
        """None if it is missing or damaged."""
        kept = _read(self._path(key, ".json"))
        return (
            kept["row"]
            if kept.get("check") == _digest([self._digest, dict(key), kept.get("row")], True)
            else None
        )

    def member(self, key: Key) -> Outcome | None:
        """None unless it has all that the study needs."""
        if (row := self.row(key)) is None:
            return None
        if "error" in row:
            return Outcome(row)
        if self.study.continuation and not self._path(key, ".npz").is_file():
            return None
        try:
            return Outcome(row, b"" if self.study.pictures is None else self._picture(key).read_bytes())
        except OSError:
            return None

    def solution(self, key: Key) -> Any:
        try:
            return nagpde.load(self._path(key, ".npz"))
        except NagpdeError as error:
            raise InputError(f"the store is damaged: {error}. Delete that file to solve it again") from None

    def keep(self, key: Key, outcome: Outcome) -> None:
        """The row comes last, so that it vouches for the rest."""
        if outcome.result is not None:
            outcome.result.save(self._path(key, ".npz"))
        if self.study.pictures is not None and "topology" in outcome.row and "error" not in outcome.row:
            with replacing(self._picture(key)) as scratch:
                scratch.write_bytes(outcome.picture)
        check = _digest([self._digest, dict(key), outcome.row], True)
        _write(self._path(key, ".json"), {"parameters": dict(key), "row": outcome.row, "check": check})
        if self._written is not None and outcome.row.keys() & {"error", "complete"}:
            self._written.append(self._path(key, ".json"))

    def abandon(self) -> None:
        """Before any member is solved. A new store is emptied, so that the corrected problem can have it."""
        for path in reversed(self._written or ()):
            path.unlink(missing_ok=True)


def _read(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except OSError, ValueError, RecursionError:
        return {}
    return found if isinstance(found, dict) else {}


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content), "utf-8")


def _digest(content: object, sort_keys: bool = False) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=sort_keys).encode()).hexdigest()[:32]


def _described(given: object, name: str) -> object:
    """As JSON that differs whenever the data does."""
    if given is None or isinstance(given, str | bool):
        return given
    if isinstance(given, sympy.Basic | sympy.MatrixBase):
        return {"sympy": sympy.srepr(given)}
    if isinstance(given, numbers.Number):
        return str(given)
    if isinstance(given, Mapping):
        return {"items": _described(list(given.items()), name)}
    if isinstance(given, list | tuple | Solutions):
        return [_described(own, name) for own in given]
    if isinstance(given, np.ndarray):
        return _described(given.tolist(), name)
    if isinstance(given, Decomposition):
        return {"decomposition": _digest(given.report())}
    if isinstance(given, Function):
        arrays = hashlib.sha256(given.points.tobytes() + given.values.tobytes()).hexdigest()
        return {"result": [_described(given.shape, name), given.name, given._clock, arrays]}
    kind = "a Python function" if callable(given) else f"a {type(given).__name__}"
    raise InputError(
        f"{name} is {kind}, and a store could not tell when it changes: give it as text or SymPy"
    )
