"""Results that hold several functions: one for each time, or for each unknown."""

from __future__ import annotations  # or `inspect.signature` would look for the types that are not imported

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nagpde.api.function import Solution
from nagpde.api.output import FunctionTable, Presentable
from nagpde.api.quantity import Computable, Quantity, finite_or_none, json_number
from nagpde.io.atomic import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Evolution(Solution):
    """The solution at the last of `times`. `frames` has a solution for each of them."""

    def __init__(self, frames: Sequence[Solution], times: np.ndarray, steps: int, time: str) -> None:
        last = frames[-1]
        super().__init__(last._scheme, last._levels, last.values, last._estimate, last.max_error, last.name)
        self._solved, self.source_radius, self._sources = last._solved, last.source_radius, last._sources
        for frame, t in zip((*frames, self), (*times, times[-1])):
            frame._clock = time, float(t)
        self.frames, self.times, self.steps, self._time = list(frames), times, steps, time

    def report(self, at: Sequence[ArrayLike] = ()) -> dict[str, Any]:
        """What `nagpde evolve --json` prints."""
        frames = [
            {
                "time": float(t),
                "integral": json_number(u.integral()),
                "error_estimate": finite_or_none(u.error_estimate),
            }
            | u._computed_report()
            for t, u in zip(self.times, self.frames)
        ]
        return super().report(at) | {"time": float(self.times[-1]), "steps": self.steps, "frames": frames}

    def _table(self) -> FunctionTable:
        return _table([self])

    def _archive(self, path: PathLike) -> None:
        _archive([self], path)

    def history(self, path: PathLike | None = None) -> Figure | None:
        """Each of the `computed` quantities against time: a figure, or a .png, .svg, .pdf or .csv file."""
        from nagpde.api.history import history

        return history(self.times, self._time, [u.computed for u in self.frames], path)

    def __repr__(self) -> str:
        head, *rest = super().__repr__().splitlines()
        steps = f"  at {self._time} = {self.times[-1]:g}, after {self.steps} steps; frames: {len(self.times)}"
        return "\n".join([head, steps, *rest])


class Solutions(Computable, Presentable):
    """Those of a system. It unpacks in the order of `unknowns`, and takes a name or a number as an index."""

    def __init__(self, members: Sequence[Solution]) -> None:
        self._members, self.unknowns = list(members), tuple(u.name for u in members)

    def __getitem__(self, key: str | int) -> Any:
        return dict(zip(self.unknowns, self._members))[key] if isinstance(key, str) else self._members[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def error_estimate(self) -> float:
        return max(u.error_estimate for u in self)

    @property
    def computed(self) -> Sequence[Quantity]:
        return self._members[0].computed

    def history(self, path: PathLike | None = None) -> Figure | None:
        return self[0].history(path)

    @property
    def max_error(self) -> float | None:
        return max((u.max_error for u in self if u.max_error is not None), default=None)

    def report(self, at: Sequence[ArrayLike] = ()) -> dict[str, Any]:
        """As for one unknown, but `values` and `integral` map each name to its own."""
        reports = [u.report(at) for u in self]
        found = reports[0] | {"unknowns": list(self.unknowns)}
        found |= {} if self.max_error is None else {"max_error": self.max_error}
        for key, own in (("at", "values"), ("singular_points", "values"), ("frames", "integral")):
            if key in found:
                found[key] = [
                    row[0] | {own: {name: entry[own] for name, entry in zip(self.unknowns, row)}}
                    for row in zip(*(report[key] for report in reports))
                ]
        return found

    def _table(self) -> FunctionTable:
        return _table(self._members)

    def _archive(self, path: PathLike) -> None:
        _archive(self._members, path)

    def __repr__(self) -> str:
        lines = [line for u in self for line in repr(u).splitlines()]
        shared = [f"  {own}" for own in self.computed]
        return "\n".join([*(line for line in lines if line not in shared), *shared])


def _table(members: Sequence[Any]) -> FunctionTable:
    first = members[0]
    if not isinstance(first, Evolution):
        return FunctionTable([members])
    titles = [f"{first._time} = {t:.4g}" for t in first.times]
    return FunctionTable(list(zip(*(u.frames for u in members))), titles, first.times, first._time)


def _archive(members: Sequence[Any], path: PathLike) -> None:
    first, evolves = members[0], isinstance(members[0], Evolution)
    rows = list(zip(*(getattr(u, "frames", [u]) for u in members)))
    facts = {
        "kind": "evolution" if evolves else "system",
        "unknowns": [u.name for u in members],
        "error_estimates": [finite_or_none(row[0].error_estimate) for row in rows],
        "max_errors": [[u.max_error for u in row] for row in rows],
    } | ({"steps": first.steps, "time": first._time} if evolves else {})
    arrays = {"frames": np.array([[u.values for u in row] for row in rows])}
    for k, u in enumerate(members):
        arrays |= u._solver_arrays(k)
    first._store(
        path,
        facts | first._radius(),
        first._samples().arrays() | arrays | ({"times": first.times} if evolves else {}),
    )
