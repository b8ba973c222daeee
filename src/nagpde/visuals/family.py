"""Numbers against one parameter, maps of them over two, and a page with a slider through the members."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nagpde.errors import InputError
from nagpde.io.atomic import PathLike
from nagpde.io.options import OutputOptions
from nagpde.visuals.figure import LITERAL, Picture, written
from nagpde.visuals.page import write_page

WIDTH, HEIGHT = 6.4, 2.4  # inches, of a panel of curves
MAP_WIDTH, MAP_HEIGHT = 4.0, 3.1
MOST_PANELS, MOST_MARKERS, MOST_LABELS = 36, 80, 12
PAGE_DPI = 100
CHANGE, SINGULAR, FAILED = "#e6e6e6", "#444444", "#c62828"

Series = Mapping[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # by panel and name: values and errors


@dataclass(frozen=True, eq=False)
class Chart:
    """Members are numbered with the last parameter changing fastest."""

    axes: Mapping[str, np.ndarray]
    series: Series
    failed: np.ndarray
    changes: Sequence[Sequence[int]]  # neighbours that differ in topology
    singular: Mapping[str, Sequence[float]]

    @property
    def points(self) -> np.ndarray:
        """(members, parameters)"""
        return np.stack(np.meshgrid(*self.axes.values(), indexing="ij"), axis=-1).reshape(-1, len(self.axes))


def family_figure(chart: Chart, options: OutputOptions) -> Figure:
    """Of more panels than fit, the first."""
    is_map = len(chart.axes) == 2
    titles = list(dict.fromkeys(key[is_map] for key in chart.series))[:MOST_PANELS] or [""]
    columns = math.ceil(math.sqrt(len(titles))) if is_map else 1 + (len(titles) - 1) // 6
    rows = math.ceil(len(titles) / columns)
    if options.ax is not None:
        if len(titles) > 1:
            raise InputError(f"this figure has {len(titles)} panels, and cannot go into one ax")
        figure, panels = options.ax.figure, [options.ax]
    else:
        size = (
            (MAP_WIDTH * columns + 0.6, MAP_HEIGHT * rows + 0.6)
            if is_map
            else (WIDTH * columns, 2 + HEIGHT * rows)
        )
        figure = Picture(figsize=options.size or size, dpi=options.dpi, layout="constrained")
        panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(titles))]
    for panel, title in zip(panels, titles):
        series = {key: own for key, own in chart.series.items() if key[is_map] == title}
        label = options.label if options.label is not None and len(titles) == 1 else None
        if is_map:
            _map(panel, chart, series, options)
            panel.set_title(label or title, fontsize="medium", **written(label or title, bool(label)))
        else:
            _curves(panel, chart, series)
            panel.set_ylabel(label or title, **written(label or title, bool(label)))
        panel.set_xlabel(next(iter(chart.axes)), **LITERAL)
    if options.ax is None:
        marks = dict(zip(*panels[0].get_legend_handles_labels()[::-1]))
        if marks:
            figure.legend(
                marks.values(), marks, loc="outside lower center", ncols=2 + (columns > 1), frameon=False
            )
    if options.title is not None:
        (figure.suptitle if options.ax is None else panels[0].set_title)(
            options.title, **written(options.title)
        )
    return figure


def _curves(panel: Axes, chart: Chart, series: Series) -> None:
    """A line ends where the topology changes, since the values may jump there."""
    ((name, x),) = chart.axes.items()
    order = np.argsort(x)
    gaps = np.searchsorted(x[order], [x[pair[1]] for pair in chart.changes])
    lines = []
    for values, errors in series.values():
        along, y, e = (np.insert(own[order], gaps, np.nan) for own in (x, values, errors))
        lines += panel.plot(
            along, y, marker="o" if len(x) <= MOST_MARKERS else "", markersize=3, linewidth=1.2
        )
        panel.fill_between(along, y - e, y + e, color=lines[-1].get_color(), alpha=0.25, linewidth=0)
    if 1 < len(lines) <= MOST_LABELS:
        labels = [own.replace("lambda_", "λ") for _, own in series]
        legend = panel.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set(**LITERAL)
    for pair in chart.changes:
        panel.axvspan(*x[list(pair)], color=CHANGE, linewidth=0, zorder=0, label="topology changes")
    for value in chart.singular.get(name, ()):
        panel.axvline(value, color=SINGULAR, linestyle="--", linewidth=1, label="singular value")
        where = panel.get_xaxis_transform()
        panel.text(value, 1.01, f"{name} = {value:.6g}", transform=where, ha="center", va="bottom", **LITERAL)
    if chart.failed.any():
        spots, where = x[chart.failed], panel.get_xaxis_transform()
        panel.plot(spots, 0 * spots, "x", color=FAILED, transform=where, clip_on=False, label="failed")
    panel.grid(alpha=0.3)


def _map(panel: Axes, chart: Chart, series: Series, options: OutputOptions) -> None:
    (first, x), (second, y) = chart.axes.items()
    across, up = np.argsort(x), np.argsort(y)
    edges = [_edges(np.sort(own)) for own in (x, y)]
    for values, _ in series.values():
        table = np.ma.masked_invalid(values.reshape(len(x), len(y))[np.ix_(across, up)].T)
        cells = panel.pcolormesh(*edges, table, cmap=options.cmap, vmin=options.vmin, vmax=options.vmax)
        panel.figure.colorbar(cells, ax=panel)
    points = chart.points
    for pair in chart.changes:
        ends = points[list(pair)]
        k = int(ends[0, 0] != ends[1, 0])  # the parameter along the wall between the two
        cell = np.searchsorted(edges[k], ends[0, k]) - 1
        wall = np.tile(ends.mean(axis=0), (2, 1))
        wall[:, k] = edges[k][cell : cell + 2]
        panel.plot(*wall.T, color="#f57c00", linewidth=1.5, label="topology changes")
    for name, line in ((first, panel.axvline), (second, panel.axhline)):
        for value in chart.singular.get(name, ()):
            line(value, color="black", gapcolor="white", linestyle="--", linewidth=1, label="singular value")
    if chart.failed.any():
        panel.plot(*points[chart.failed].T, "x", color=FAILED, label="failed")
    panel.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    panel.set_ylabel(second, **LITERAL)


def _edges(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def save_family_page(
    chart: Chart,
    members: Sequence[tuple[str, Sequence[str], bytes]],
    notes: Sequence[str],
    title: str,
    path: PathLike,
) -> None:
    """Each member has a heading, lines of text, and perhaps a JPEG."""
    content = {
        "title": title,
        "notes": list(notes),
        "axes": [{"name": name, "count": len(values)} for name, values in chart.axes.items()],
        "members": [
            {"heading": heading, "lines": list(lines), "picture": base64.b64encode(picture).decode()}
            for heading, lines, picture in members
        ],
        **(_overview(chart) if len(chart.axes) <= 2 else {}),
    }
    write_page("family.html", content, path)


def _overview(chart: Chart) -> dict[str, object]:
    """The figure, and where in its first panel each member lies, as shares of the figure's sides."""
    figure = family_figure(chart, OutputOptions(dpi=PAGE_DPI))
    figure.savefig(file := io.BytesIO(), format="png", dpi=PAGE_DPI)
    panel, points = figure.axes[0], chart.points
    if len(chart.axes) == 2:
        places = panel.transData.transform(points)
    else:
        places = panel.get_xaxis_transform().transform(np.column_stack([points, 0 * points]))
    shares = figure.transFigure.inverted().transform(places).round(4).tolist()
    return {"figure": base64.b64encode(file.getvalue()).decode(), "places": shares}
