"""Functions on a shape: they evaluate, integrate, differentiate, plot and save themselves."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nagpde.api.composable import Composable
from nagpde.api.keeping import Restored, solver_arrays
from nagpde.api.methods import Scheme
from nagpde.api.output import FunctionTable, Presentable, Samples
from nagpde.api.quantity import Quantity, finite_or_none, json_number, shown
from nagpde.api.shape import Decomposition
from nagpde.decomposition.locate import Located, as_points, locate
from nagpde.decomposition.shape import abridged, listed
from nagpde.errors import InputError, place
from nagpde.forms.method import Level
from nagpde.io.atomic import PathLike
from nagpde.io.npz import nested
from nagpde.io.results import Stored, save_result
from nagpde.quantities.results import Approximate, Errors, resolution
from nagpde.reduction.data import Datum, Nodal
from nagpde.threads import serial_blas


class Nodes:
    """The meshes of all the pieces of a shape, numbered as one."""

    def __init__(self, scheme: Scheme, levels: Sequence[Level]) -> None:
        self.shape, self._scheme, self._levels = scheme.shape, scheme, levels
        self._starts = np.cumsum([0, *(len(level.points) for level in levels)])

    @property
    def order(self) -> int:
        return min(level.order for level in self._levels)

    @cached_property
    def points(self) -> np.ndarray:
        """(N, n). Branches and sheets have nodes of their own at a singular point."""
        return np.concatenate([level.piece.origin + level.points for level in self._levels])

    @cached_property
    def cells(self) -> np.ndarray:
        """Node numbers of the segments of a curve, or of the triangles of a surface."""
        return np.concatenate([level.cells + start for level, start in zip(self._levels, self._starts)])

    @cached_property
    def piece(self) -> np.ndarray:
        """The number of each node's piece."""
        return np.repeat(np.arange(len(self._levels)), np.diff(self._starts))

    @cached_property
    def weights(self) -> np.ndarray:
        """Quadrature at full order: `weights @ values` is the integral."""
        return np.concatenate([level.weights for level in self._levels])

    def _store(self, path: PathLike, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
        levels = [level.stored() for level in self._levels]
        arrays = arrays | {"points": self.points, "piece": self.piece}
        save_result(Stored(self.shape, levels, facts | {"method": self._scheme.name}, arrays), path)


class Function(Nodes, Composable, Presentable):
    """Values at the nodes, interpolated at full order between them."""

    source_radius: float | None = None  # round each point source, within which the estimate does not hold
    _sources: Sequence[Sequence[float]] = ()
    _clock = "", 0.0  # the name of the time, and its value
    _solved: Callable[[Callable[[], float]], Sequence[Datum]] | None = None  # `_data`, from the solver itself

    def __init__(self, scheme: Scheme, levels: Sequence[Level], values: np.ndarray, name: str = "u") -> None:
        super().__init__(scheme, levels)
        self.values, self.name = values, name

    def _parts(self) -> list[tuple[Level, np.ndarray]]:
        return list(zip(self._levels, np.split(self.values, self._starts[1:-1])))

    def _at_singular(self, number: int) -> list[Any]:
        found = [(level, own, level.piece.sites_at(number)) for level, own in self._parts()]
        return np.sort(
            [v for level, own, sites in found if len(sites) for v in level.interpolate(own, sites)]
        ).tolist()

    def _on(self, shape: Decomposition, name: str) -> Nodal:
        """On that decomposition of the same shape, whose pieces may come in another order."""
        blank: dict[str, Any] = {"parameters": {}}  # those that matter to a shape show in its equations
        if self.shape is shape or self.shape.report() | blank == shape.report() | blank:
            return Nodal(self._parts(), name)
        same = self.shape.variables == shape.variables and self.shape.statements == shape.statements
        if not same or len(self.shape.pieces) != len(shape.pieces):
            raise InputError(f"{name} is a function on another shape")
        found = {}
        for level, values in self._parts():
            inner = level.piece.origin + level.points[[level.weights.argmax()]]
            found[locate(shape, inner).parts[0][0]] = level, values
        if len(found) < len(shape.pieces):
            raise InputError(f"{name} is a function on other pieces of the shape")
        return Nodal([found[k] for k in sorted(found)], name, foreign=True)

    @cached_property
    def _resolution(self) -> float:
        """The size of the last terms of its elements' polynomials."""
        return max(resolution(level, values) for level, values in self._parts())

    @property
    def _error(self) -> float:
        return self._resolution

    def _data(self, shape: Decomposition, name: str, is_data: bool = False) -> Sequence[Datum]:
        """Its real part, and its imaginary part if it has one. What `is_data` does not change in time."""
        whole = self._on(shape, name)
        if self._solved and not is_data:
            return self._marked(self._solved(lambda: self._error))
        takes = (np.real, np.imag)[: 1 + np.iscomplexobj(self.values)]
        errors = Errors(lambda: self._error, lambda: self._error)
        found = [
            Approximate([(level, take(own)) for level, own in whole.parts], name, errors, whole.foreign)
            for take in takes
        ]
        for own in found:
            own.is_steady = is_data or not self._clock[0]
        return self._marked(found)

    def _marked(self, parts: Sequence[Any]) -> Sequence[Datum]:
        for own in parts if self.source_radius is not None and self.shape.dimension == 2 else ():
            own.poles, own.pole_radius = self._sources, self.source_radius
        return parts

    def _evaluate(self, found: Located) -> list[tuple[np.ndarray, np.ndarray]]:
        """The numbers of points, and values there."""
        parts = self._parts()
        return [(rows, parts[k][0].interpolate(parts[k][1], sites)) for k, rows, sites in found.parts]

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """The value at each point. Where there are several, use `values_at`."""
        array = as_points(self.shape, points)
        found, values = locate(self.shape, array), np.zeros(len(array), self.values.dtype)
        if (found.counts > 1).any():
            k = found.counts.argmax()
            raise InputError(
                f"u has {found.counts[k]} values at the singular point {place(self.shape.lifted(array[k]))}; "
                "values_at(point) lists them"
            )
        for rows, own in self._evaluate(found):
            values[rows] = own
        return values if np.ndim(points) > 1 else values[0]

    def values_at(self, point: ArrayLike) -> list[Any]:
        """The values at one point, ascending: one for each branch or sheet through it."""
        found = locate(self.shape, as_points(self.shape, point)[:1])
        return np.sort([value for _, own in self._evaluate(found) for value in own]).tolist()

    def integral(self) -> Any:
        return (self.weights @ self.values).item()

    def gradient(self, points: ArrayLike | None = None) -> np.ndarray:
        """Tangent vectors in R^n, at the points or else at the nodes. NaN at and next to a tip."""
        if points is None:
            return np.concatenate([level.gradient(v, level.sites) for level, v in self._parts()])
        array = as_points(self.shape, points)
        found, result = locate(self.shape, array), np.zeros(array.shape, self.values.dtype)
        if (singular := (found.singular >= 0) | (found.counts > 1)).any():
            where = place(self.shape.lifted(array[singular.argmax()]))
            raise InputError(f"u has no single gradient at the singular point {where}")
        parts = self._parts()
        for k, rows, sites in found.parts:
            result[rows] = parts[k][0].gradient(parts[k][1], sites)
        return result if np.ndim(points) > 1 else result[0]

    def _singular_values(self) -> list[dict[str, Any]]:
        return [
            {
                "point": listed(self.shape.lifted(s.point)),
                "values": list(map(json_number, self._at_singular(j))),
            }
            for j, s in enumerate(self.shape.singular_points)
        ]

    def _samples(self) -> Samples:
        return Samples(self.shape.variables, self.points, self.cells, self.piece, self.values, self.name)

    def _facts(self) -> dict[str, Any]:
        return {"kind": "function"}

    def _solver_arrays(self, number: int) -> dict[str, np.ndarray]:
        """For the unknown of that number in its file."""
        data = self._solved(lambda: self._error) if self._solved else ()
        return nested(f"solver{number}", solver_arrays(data))

    def _archive(self, path: PathLike) -> None:
        self._store(
            path, self._facts() | {"name": self.name}, self._samples().arrays() | self._solver_arrays(0)
        )

    def _table(self) -> FunctionTable:
        return FunctionTable([[self]])

    def _range(self, name: str) -> str:
        extent = f"{shown(self.min(), self._error)} <= {name} <= {shown(self.max(), self._error)}"
        return extent + " on this mesh" * (self.source_radius is not None and self.shape.dimension == 2)

    def __repr__(self) -> str:
        if np.iscomplexobj(self.values):
            extent = ", ".join(
                own._range(f"{part}({self.name})") for part, own in (("re", self.real), ("im", self.imag))
            )
        else:
            extent = self._range(self.name)
        return f"{type(self).__name__} on {len(self.values):,} points at order {self.order}: {extent}"


class Solution(Function):
    """The solution of a problem, with its errors."""

    computed: Sequence[Quantity] = ()

    def __init__(
        self,
        scheme: Scheme,
        levels: Sequence[Level],
        values: np.ndarray,
        estimate: float | Callable[[], float],
        max_error: float | None,
        name: str = "u",
    ) -> None:
        super().__init__(scheme, levels, values, name)
        self._estimate, self.max_error = estimate, max_error

    @property
    @serial_blas
    def error_estimate(self) -> float:
        """Of the largest absolute error, at the nodes and between them. With `n`, it costs further solves."""
        if callable(self._estimate):
            self._estimate = self._estimate()
        return self._estimate

    @property
    def _error(self) -> float:
        return self.error_estimate

    def _computed_report(self) -> dict[str, Any]:
        return {"computed": [own.report() for own in self.computed]} if self.computed else {}

    def __getstate__(self) -> dict[str, Any]:
        """With the estimate itself: computing it later would need f, which may not pickle."""
        solved = self._solved if isinstance(self._solved, Restored) else None
        return vars(self) | {"_estimate": self.error_estimate, "_solved": solved}

    def _facts(self) -> dict[str, Any]:
        estimate = finite_or_none(self.error_estimate)
        return {"kind": "solution", "error_estimate": estimate, "max_error": self.max_error} | self._radius()

    def _radius(self) -> dict[str, Any]:
        return (
            {}
            if self.source_radius is None
            else {"source_radius": self.source_radius, "sources": self._sources}
        )

    def report(self, at: Sequence[ArrayLike] = ()) -> dict[str, Any]:
        """What `nagpde solve --json` prints."""
        return {
            "points": len(self.values),
            "order": self.order,
            "method": self._scheme.name,
            "error_estimate": finite_or_none(self.error_estimate),
            **({} if self.max_error is None else {"max_error": self.max_error}),
            **self._radius(),
            "at": [
                {"point": listed(np.asarray(p) * 1.0), "values": list(map(json_number, self.values_at(p)))}
                for p in at
            ],
            "singular_points": self._singular_values(),
        } | self._computed_report()

    def __repr__(self) -> str:
        lines = [super().__repr__(), f"  error estimate {self.error_estimate:.1e}"]
        if self.source_radius is not None:
            lines[-1] += f", beyond {self.source_radius:.2g} from each point source"
        lines += [] if self.max_error is None else [f"  largest error at the nodes {self.max_error:.3e}"]
        return "\n".join(
            lines
            + abridged([value_line(entry, self) for entry in self._singular_values() if entry["values"]])
            + [f"  {own}" for own in self.computed]
        )


def value_line(entry: dict[str, Any], u: Solution) -> str:
    values = (
        shown(complex(*own) if isinstance(own, list) else own, u.error_estimate) for own in entry["values"]
    )
    return f"  {u.name}{place(entry['point'])} = {', '.join(values)}"
