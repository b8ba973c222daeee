"""The rows of a family, as a report, a table, a figure or a page."""

from __future__ import annotations  # or `inspect.signature` would look for the types that are not imported

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nagpde.api.options import checked_options
from nagpde.api.quantity import shown
from nagpde.decomposition.shape import abridged
from nagpde.errors import InputError
from nagpde.families.grid import Grid
from nagpde.families.study import Study
from nagpde.io.atomic import PathLike, checked_suffix, replacing
from nagpde.io.export import STILLS, inert, write_csv
from nagpde.io.options import OutputOptions

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from nagpde.visuals.family import Chart


FIGURE_OPTIONS = ("title", "label", "size", "dpi", "cmap", "vmin", "vmax", "ax")
EIGENVALUES = "eigenvalues"
MOST_LINES = 200  # of the summary


Entry = tuple[str, str, complex, float]  # its panel, its name, the value and its error


def check_output(path: PathLike, grid: Grid) -> str:
    suffix = checked_suffix(path, (".csv", *STILLS, ".html"))
    if suffix in STILLS:
        _check_drawable(grid)
    return suffix


def figure_options(options: Mapping[str, Any]) -> OutputOptions:
    for name in options.keys() - set(FIGURE_OPTIONS):
        raise InputError(f"{name} is no option of a family's figure: it has {', '.join(FIGURE_OPTIONS)}")
    return checked_options((), {}, **options)


def _check_drawable(grid: Grid) -> None:
    if (count := sum(n > 1 for n in grid.shape)) > 2:
        raise InputError(
            f"a figure shows one or two parameters, and {count} vary: write a .csv or .html file"
        )


class Family:
    """`rows` has a dictionary for each member: its `parameters` and `topology`, and its report or `error`."""

    def __init__(
        self,
        study: Study,
        grid: Grid,
        rows: Mapping[int, Mapping[str, Any]],
        pictures: Mapping[int, bytes],
        singular: Mapping[str, Any],
    ) -> None:
        self._grid, self._pictures, self._singular = grid, pictures, singular
        self._command, self._at = study.command, study.at
        self.rows: list[dict[str, Any]] = [
            {"parameters": grid.numbers(k), **rows[k]} for k in range(len(grid))
        ]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows that have an `error`."""
        return [row for row in self.rows if "error" in row]

    @property
    def singular_values(self) -> list[float] | None:
        """Of the one parameter that changes the shape, within its range. None if they are not known."""
        return self._singular.get("values")

    @cached_property
    def topology_changes(self) -> list[dict[str, Any]]:
        """Each has the `parameter`, and the numbers of the two neighbouring `rows` that differ."""
        found = []
        for k, name in enumerate(self._grid.names):
            for line in self._grid.lines(k):
                pairs = itertools.pairwise(member for member in line if "topology" in self.rows[member])
                changing = (p for p in pairs if self.rows[p[0]]["topology"] != self.rows[p[1]]["topology"])
                found += [{"parameter": name, "rows": list(pair)} for pair in changing]
        return found

    def report(self) -> dict[str, Any]:
        """What the command prints with `--vary` and `--json`."""
        return {
            "rows": self.rows,
            "topology_changes": self.topology_changes,
            "singular_values": self.singular_values,
        }

    def _warnings(self) -> list[str]:
        """Those of the members, each once, and any doubt about the singular values."""
        found, name = [], self._singular.get("name")
        if "error" in self._singular:
            found.append(f"the singular values of {name} were not found: {self._singular['error']}")
        elif not self._singular.get("complete", True):
            found.append(f"{name} may have further singular values: not every path could be followed")
        members: dict[str, list[int]] = {}
        for k, row in enumerate(self.rows):
            for text in row.get("warnings", ()):
                members.setdefault(text, []).append(k)
        for text, (first, *others) in members.items():
            found.append(f"at {self._grid.label(first)}{f' and {len(others):,} more' * bool(others)}: {text}")
        return found

    def _entries(self, row: Mapping[str, Any]) -> Iterator[Entry]:
        error = _error(row.get("error_estimate"))
        for k, value in enumerate(row.get("eigenvalues", ())):
            yield EIGENVALUES, f"lambda_{k}", _number(value), error
        for own in row.get("computed", ()):
            yield own["expression"], own["expression"], _number(own["value"]), _error(own["error_estimate"])
        for given, own in zip(self._at, row.get("at", ())):
            where = f"({given.strip()})" if isinstance(given, str) else f"({', '.join(map(_plain, given))})"
            named = own["values"] if isinstance(own["values"], Mapping) else {row["unknown"]: own["values"]}
            for name, values in named.items():
                for k, value in enumerate(values):
                    yield name + where, name + where + f" #{k + 1}" * bool(k), _number(value), error
        for name, ends in row.get("ranges", {}).items():
            yield from ((name, f"{end}({name})", value, error) for end, value in zip(("min", "max"), ends))

    @cached_property
    def _series(self) -> dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]:
        """By panel and name: real values, and their errors. NaN where a member has none."""
        found: dict[tuple[str, str], tuple[np.ndarray, np.ndarray]] = {}
        for k, row in enumerate(self.rows):
            for panel, name, value, error in self._entries(row):
                if (panel, name) not in found:
                    found[panel, name] = (
                        np.full(len(self), complex(np.nan, np.nan)),
                        np.full(len(self), np.nan),
                    )
                found[panel, name][0][k], found[panel, name][1][k] = value, error
        complexes = {panel for (panel, _), (values, _) in found.items() if np.nan_to_num(values.imag).any()}
        parts = {}
        for (panel, name), (values, errors) in found.items():
            if panel in complexes:
                parts[f"re({panel})", f"re({name})"] = values.real, errors
                parts[f"im({panel})", f"im({name})"] = values.imag, errors
            else:
                parts[panel, name] = values.real, errors
        return parts

    def _columns(self) -> dict[str, list[Any]]:
        """None stands for an empty cell."""
        columns: dict[str, list[Any]] = {}

        def add(name: str, cells: Sequence[Any]) -> None:
            while name in columns:
                name += "_"
            columns[name] = [None if isinstance(own, float) and math.isnan(own) else own for own in cells]

        for name in self._grid.names:
            add(name, [row["parameters"][name] for row in self.rows])
        computed = {own["expression"] for row in self.rows for own in row.get("computed", ())}
        for (_, name), (values, errors) in self._series.items():
            add(name, values.tolist())
            if not computed.isdisjoint([name, name[3:-1]]):
                add(f"error of {name}", errors.tolist())
        if self._command != "compute":
            add("error_estimate", [None if "error" in r else _error(r["error_estimate"]) for r in self.rows])
        kinds = [row.get("topology") for row in self.rows]
        add("pieces", [own and own["pieces"] for own in kinds])
        add("euler_characteristic", [own and sum(own["euler_characteristics"]) for own in kinds])
        for name in ("singular_points", "singular_curves"):
            add(name, [own and own[name] for own in kinds])
        add("error", [row.get("error") for row in self.rows])
        return columns

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each member, with the columns of the .csv file."""
        try:
            import pandas
        except ImportError:
            raise InputError("this needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._columns())

    def _chart(self) -> Chart:
        from nagpde.visuals.family import Chart  # Matplotlib is slow to import

        axes = [axis for axis in self._grid.axes if axis.count > 1] or self._grid.axes[:1]
        name = self._singular.get("name")
        return Chart(
            {axis.name: np.array(axis.numbers) for axis in axes},
            self._series,
            np.array(["error" in row for row in self.rows]),
            [change["rows"] for change in self.topology_changes],
            {name: self.singular_values} if name and self.singular_values else {},
        )

    def plot(self, **options: Any) -> Figure:
        """The values against one parameter, or as maps over two.

        The options are title, label, size, dpi, ax and, for maps, cmap, vmin and vmax.
        """
        from nagpde.visuals.family import family_figure

        _check_drawable(self._grid)
        return family_figure(self._chart(), figure_options(options))

    def save(self, path: PathLike, **options: Any) -> None:
        """As a .csv table, a .png, .svg or .pdf of `plot`, or a .html page with sliders."""
        suffix = check_output(path, self._grid)
        if suffix == ".csv":
            columns = self._columns()
            with replacing(path) as scratch:
                write_csv(scratch, columns, (map(inert, row) for row in zip(*columns.values())))
        elif suffix in STILLS:
            from nagpde.visuals.figure import save_figure

            save_figure(self.plot(**options), path, options.get("dpi"))
        else:
            from nagpde.visuals.family import save_family_page

            members = [
                (self._grid.label(k), self._lines(row), self._pictures.get(k, b""))
                for k, row in enumerate(self.rows)
            ]
            save_family_page(self._chart(), members, self._notes(), str(options.get("title", "")), path)

    def _lines(self, row: Mapping[str, Any]) -> list[str]:
        lines = [_worded(row["topology"])] if "topology" in row else []
        lines += [f"{n} = {shown(v, e, 15)}, error estimate {e:.1e}" for _, n, v, e in self._entries(row)]
        lines += [f"warning: {text}" for text in row.get("warnings", ())]
        return lines + [f"error: {row['error']}"] if "error" in row else lines

    def _notes(self) -> list[str]:
        lines = []
        for change in self.topology_changes:
            first, second = (
                f"{self._grid.label(k)} ({_worded(self.rows[k]['topology'])})" for k in change["rows"]
            )
            lines.append(f"the topology changes between {first} and {second}")
        lines = abridged(lines)
        if self.singular_values is not None:
            listed = ", ".join(f"{value:.12g}" for value in self.singular_values) or "none in this range"
            lines.append(f"singular values of {self._singular['name']}: {listed}")
        return lines

    def __repr__(self) -> str:
        series, count = self._series.values(), len(self._grid.names)
        table = [[*self._grid.names, *(name for _, name in self._series), "error estimate"]]
        for k, row in enumerate(self.rows[:MOST_LINES]):
            table.append([f"{value:.10g}" for value in row["parameters"].values()])
            if "error" not in row:
                table[-1] += [
                    "" if np.isnan(values[k]) else shown(values[k], errors[k]) for values, errors in series
                ]
                worst = max([entry[3] for entry in self._entries(row)] or [_error(row.get("error_estimate"))])
                table[-1].append(f"{worst:.1e}")
        widths = [max(len(cells[j]) for cells in table if j < len(cells)) for j in range(len(table[0]))]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(cells, widths)) for cells in table]
        for k, cells in enumerate(table[1:]):
            lines[k + 1] += (
                f"  failed: {self.rows[k]['error'].splitlines()[0]}" if len(cells) == count else ""
            )
        if len(self) > MOST_LINES:
            lines.append(f"... and {len(self) - MOST_LINES:,} more members, which a .csv file lists")
        return "\n".join(lines + self._notes())


def _number(value: Any) -> Any:
    return np.nan if value is None else complex(*value) if isinstance(value, list) else value


def _error(value: float | None) -> float:
    return math.inf if value is None else value


def _plain(coordinate: Any) -> str:
    return coordinate if isinstance(coordinate, str) else shown(coordinate, most=10)


def _worded(topology: Mapping[str, Any]) -> str:
    def counted(name: str) -> str:
        return f"{topology[name]} {name.replace('_', ' ')[: -1 if topology[name] == 1 else None]}"

    numbers = ", ".join(map(str, topology["euler_characteristics"]))
    parts = [f"{counted('pieces')} with χ = {numbers}"]
    return "; ".join(
        parts + [counted(name) for name in ("singular_points", "singular_curves") if topology[name]]
    )
