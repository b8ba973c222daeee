"""Functions, sent to a file or a picture by the suffix of its path."""

from __future__ import annotations  # or `inspect.signature` would look for the types that are not imported

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from nagpde.api import notebook, sampling
from nagpde.api.checks import View
from nagpde.api.options import checked_options
from nagpde.errors import InputError
from nagpde.io.atomic import PathLike
from nagpde.io.export import MESHES, PICTURES, NodalData, check_output, export
from nagpde.io.options import AUTOMATIC, OutputOptions
from nagpde.io.series import SERIES, Series, export_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nagpde.api.function import Function


WHOLE = (".csv", ".vtu", ".msh")  # formats that hold every unknown, at one time
REMESHED = (".stl", ".msh")  # by default. Programs pair the others' vertices with `points`.
MOVING = (".html", ".gif")
MOST_PANELS = 100


class Samples(NodalData):
    """Values at nodes, without the shape and the method that would interpolate them."""

    def save(
        self,
        path: PathLike,
        coordinates: Sequence[str] | None = None,
        view: View | None = None,
        **options: Any,
    ) -> None:
        checked = self._checked(coordinates, view, options)
        if check_output(path, self.cells.shape[1] - 1) in PICTURES:
            from nagpde.visuals.pictures import save_solution_picture  # Matplotlib is slow to import

            save_solution_picture(self, path, checked)
        else:
            export(self, path, coordinates)

    def plot(
        self, coordinates: Sequence[str] | None = None, view: View | None = None, **options: Any
    ) -> Figure:
        from nagpde.visuals.pictures import solution_figure

        return solution_figure(self, self._checked(coordinates, view, options))

    def _checked(
        self, coordinates: Sequence[str] | None, view: View | None, options: dict[str, Any]
    ) -> OutputOptions:
        if options.get("mesh_size"):
            raise InputError("these are values at the nodes alone, which cannot be put on another mesh")
        return checked_options(self.variables, {}, coordinates, view, **options)

    def __call__(self, points: object) -> NoReturn:
        raise InputError(
            "this file holds values at the nodes alone, without their shape, so u cannot be evaluated; "
            "solve on the decomposition and save the solution again"
        )

    values_at = __call__


@dataclass(frozen=True, eq=False)
class FunctionTable:
    """Functions on one mesh: a row for each time or eigenvalue, with one for each unknown."""

    rows: Sequence[Sequence[Function]]
    titles: Sequence[str] = ("",)
    times: np.ndarray | None = None
    time: str = "t"
    modes: bool = False  # the rows have nothing in common but the mesh

    def checked(self, *place: Any, **options: Any) -> OutputOptions:
        shape = self.rows[0][0].shape
        return checked_options(shape.variables, shape.parameters, *place, **options)

    def suffix_of(self, path: PathLike) -> str:
        return check_output(path, self.rows[0][0].shape.dimension, () if self.times is None else SERIES)

    def _sampled(
        self, rows: Sequence[Sequence[Function]], suffix: str, options: OutputOptions
    ) -> list[list[NodalData]]:
        first, table = rows[0][0], np.stack([u.values for row in rows for u in row], axis=1)
        columns = np.split(table.astype(np.result_type(table, float)), first._starts[1:-1])
        if suffix in (*PICTURES, ".gif"):
            data = sampling.drawn(first.shape, first._levels, columns, options.mesh)
        else:
            size = options.mesh_size
            if size is None:
                size = AUTOMATIC if suffix in REMESHED and first._scheme.name == "elements" else 0
            data = sampling.exported(first.shape, first._levels, columns, size)

        def own(u: Function, k: int) -> NodalData:
            def kept(values: np.ndarray) -> np.ndarray:
                return values[:, k] if np.iscomplexobj(u.values) else values[:, k].real

            tips = tuple((point, kept(values)) for point, values in data.tips)
            return replace(data, values=kept(data.values), name=u.name, tips=tips)

        return [[own(u, i * len(row) + j) for j, u in enumerate(row)] for i, row in enumerate(rows)]

    def figure(self, options: OutputOptions) -> Figure:
        """Of the first unknown in the last row; or in a grid, of all."""
        from nagpde.visuals.pictures import grid_figure, solution_figure  # Matplotlib is slow to import

        if not options.grid:
            return solution_figure(self._sampled([self.rows[-1][:1]], ".png", options)[0][0], options)
        if len(self.rows) * len(self.rows[0]) > MOST_PANELS:
            raise InputError(f"a grid has at most {MOST_PANELS} pictures")
        return grid_figure(self._sampled(self.rows, ".png", options), self.titles, not self.modes, options)

    def save(self, path: PathLike, checked: OutputOptions) -> list[PathLike]:
        """In any format but .npz. Returns the files that were written."""
        suffix, coordinates = self.suffix_of(path), checked.coordinates
        if checked.grid and suffix in PICTURES and suffix not in MOVING:
            from nagpde.visuals.figure import save_figure

            save_figure(self.figure(checked), path, checked.dpi)
            return [path]
        timed = self.times is not None and suffix in (*SERIES, *MOVING)
        rows = self._sampled(self.rows if timed or self.modes else self.rows[-1:], suffix, checked)
        if self.times is not None and suffix in (".pvd", ".xdmf"):
            export_series(Series(list(map(_together, rows)), self.times, self.time), path, coordinates)
            return [path]
        paths = []
        for k, row in enumerate(rows if self.modes else rows[-1:]):
            for j, data in enumerate([_together(row)] if suffix in WHOLE else row):
                tail = f"-{k}" * self.modes + f"-{data.name}" * bool(j)
                paths.append(Path(path).with_stem(Path(path).stem + tail) if tail else path)
                if suffix in (*MESHES, ".csv"):
                    export(data, paths[-1], coordinates)
                    continue
                from nagpde.visuals.animation import save_animation
                from nagpde.visuals.pictures import save_solution_picture

                if timed and self.times is not None:
                    save_animation(
                        Series([own[j] for own in rows], self.times, self.time), paths[-1], checked
                    )
                else:
                    save_solution_picture(data, paths[-1], checked)
        return paths


class Presentable(ABC):
    """One function or several, as files and pictures."""

    @abstractmethod
    def _table(self) -> FunctionTable: ...

    @abstractmethod
    def _archive(self, path: PathLike) -> None:
        """As .npz."""

    def save(
        self,
        path: PathLike,
        coordinates: Sequence[str] | None = None,
        view: View | None = None,
        **options: Any,
    ) -> None:
        """The suffix picks the format; `nagpde.load` reopens .npz. `options` are those of `plot`.

        `mesh_size`, a length of edges or "auto", puts it on a mesh that reaches the boundary.
        .pvd, .xdmf, .html, .gif and .npz hold every frame in time, and other formats the last. In a format
        for one function, u-v.png beside u.png gets the unknown v, and u-0.png the first eigenfunction.
        """
        table = self._table()
        if table.suffix_of(path) == ".npz":
            self._archive(path)
        else:
            table.save(path, table.checked(coordinates, view, **options))

    def plot(
        self, coordinates: Sequence[str] | None = None, view: View | None = None, **options: Any
    ) -> Figure:
        """`coordinates` picks those to show. `view` is the azimuth and elevation of the eye, in degrees.

        The options are cmap, vmin, vmax, ax, title, label, size, dpi, contours, mesh, cut, flat, axes,
        colorbar, part and grid. Only a grid shows more than the first unknown. A spectrum is always one.
        """
        table = self._table()
        options |= {"grid": True} if table.modes and not options.get("grid") else {}
        return table.figure(table.checked(coordinates, view, **options))

    def _repr_html_(self) -> str:
        table = self._table()
        return notebook.page(self, [row[0] for row in table.rows] if table.modes else table.rows[-1])


def _together(row: Sequence[NodalData]) -> NodalData:
    return replace(row[0], others={data.name: data.values for data in row[1:]})
