"""The scene of a solution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb

from nagpde.errors import InputError
from nagpde.io.export import NodalData
from nagpde.visuals.crossings import crossings
from nagpde.visuals.scene import COLOUR_MAP, RED, Box, Marks, Profile, Scale, Scene, Skin, Strokes, segments

HEIGHT = 0.6  # of the axis of u
CLEARANCE = 0.25  # between the floor and the least u, as a share of its range
STEP = 1 / 250  # between the points of a drawn curve
MOST_STEPS = 50_000
STEM_STEPS = 7
WIDEST, NARROWEST = 8.0, 2.2
DISTINCT = 0.005  # share of the range of u
TONE, ARC = 4, 5  # a line's rows are (placed point, tone, arc length, all the coordinates)


def solution_scene(
    data: NodalData, coordinates: Sequence[str] | None, span: np.ndarray | None = None
) -> Scene:
    """The colour bar covers the values in `span`, if it is given."""
    if not (np.isfinite(data.values).all() and np.isfinite(data.points).all()):
        raise InputError("cannot draw values or points that are not finite")
    box = Box.around(data.points, data.variables, coordinates)
    names = (data.name + "_" * k for k in range(len(data.variables) + 1))
    name = next(name for name in names if name not in data.variables)
    bar = Scale.of_values(name, data.values if span is None else span)
    points, tones, raised = box.place(data.points), bar.shares(data.values), len(box.scales) == 2
    if raised:
        reach = bar.high - bar.low
        axis = bar
        if len(bar.ticks) > 1:
            axis = Scale.between(name, bar.low - CLEARANCE * reach, bar.high + 0.03 * reach)
        box = replace(box, scales=(*box.scales, axis), sides=np.append(box.sides[:2], HEIGHT))
        points[:, 2] = (axis.shares(data.values) - 0.5) * HEIGHT
    if data.cells.shape[1] == 3:
        palette = colormaps[COLOUR_MAP](np.linspace(0, 1, 256))[:, :3]
        skin = Skin(points, data.cells, tones, palette)
        return Scene(box, skin=skin, strokes=skin.outline(), colour_bar=bar)
    centred = data.points - data.points[0]
    rows = [np.column_stack([points[c], tones[c], _arc(centred[c]), centred[c]]) for c in _chains(data.cells)]
    lines = _evened(rows)
    for before, line in zip(lines, lines[1:]):
        line[:, ARC] += before[-1, ARC]
    met = _crossing_rows(lines)
    if not raised:
        profile = Profile(tuple(line[:, [ARC, TONE]] for line in lines), met[:, :, [ARC, TONE]])
        return Scene(box, strokes=(_tapered_strokes(lines),), colour_bar=bar, profile=profile)
    strokes = _raised_strokes(lines)
    if not len(met):
        return Scene(box, strokes=strokes, colour_bar=bar)
    tops = met[:, :, :4].reshape(-1, 4)
    stems = Strokes.plain(np.stack([_floor(tops), tops], axis=1), to_rgb(RED), 0.9)
    marks = Marks("values at a crossing", tops, "o", 6.5, RED, "#ffffff")
    return Scene(box, strokes=(*strokes, stems), marks=(marks,), colour_bar=bar)


def _chains(cells: np.ndarray) -> list[np.ndarray]:
    """The nodes along each run of segments that join end to start."""
    runs = np.split(cells, np.flatnonzero(cells[1:, 0] != cells[:-1, 1]) + 1)
    return [np.append(run[:, 0], run[-1, 1]) for run in runs]


def _arc(points: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def _evened(lines: list[np.ndarray]) -> list[np.ndarray]:
    """Rows at steps that the eye can just resolve, however fine the mesh."""
    lengths = [_arc(line[:, :ARC]) for line in lines]
    step = max(STEP, sum(length[-1] for length in lengths) / MOST_STEPS)
    evened = []
    for line, length in zip(lines, lengths):
        grid = np.linspace(0, length[-1], max(16, int(length[-1] / step)))
        # The node after each step joins in, so that a coarse mesh keeps all its corners.
        grid = np.union1d(grid, length[np.searchsorted(length, grid[::2])])
        evened.append(np.stack([np.interp(grid, length, column) for column in line.T], axis=1))
    return evened


def _crossing_rows(lines: list[np.ndarray]) -> np.ndarray:
    """At each crossing where u has two values, the rows of both branches."""
    ends = segments(lines)
    pairs, shares = crossings(ends[:, :, ARC + 1 :])
    rows = ends[pairs, 0] + shares[:, :, None] * (ends[pairs, 1] - ends[pairs, 0])
    # Segments that join at a corner also meet, but with one value.
    rows = rows[np.abs(rows[:, 0, TONE] - rows[:, 1, TONE]) > DISTINCT]
    # A crossing at a node is found by each segment that ends there.
    keys = np.sort(rows[:, :, TONE], axis=1), rows[:, 0, :2]
    return rows[np.unique(np.hstack(keys).round(4), axis=0, return_index=True)[1]]


def _floor(points: np.ndarray) -> np.ndarray:
    return points * [1, 1, 0, 1] - [0, 0, HEIGHT / 2, 0]


def _coloured(lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ends, colours and tones of the segments, from the least u to the greatest."""
    ends = segments(lines)
    tones = ends[:, :, TONE].mean(axis=1)
    order = np.argsort(tones, kind="stable")
    return ends[order, :, :4], colormaps[COLOUR_MAP](tones[order])[:, :3], tones[order]


def _raised_strokes(lines: list[np.ndarray]) -> tuple[Strokes, ...]:
    """The curve on the floor, stems, and u above it. Seen from above, the greater u is the nearer."""
    floors, stems = [], []
    for line in lines:
        floors.append(_floor(line[:, :4]))
        along = _arc(floors[-1])
        feet = np.searchsorted(along, np.arange(0, along[-1], STEM_STEPS * STEP))
        stems.append(np.stack([floors[-1][feet], line[feet, :4]], axis=1))
    ends, colours, _ = _coloured(lines)
    return (
        Strokes.plain(np.concatenate(stems), (0.74, 0.78, 0.83), 0.5),
        Strokes.plain(segments(floors), (0.25, 0.27, 0.3), 1.2),
        Strokes(ends, colours, np.full(len(ends), 3.0)),
    )


def _tapered_strokes(lines: list[np.ndarray]) -> Strokes:
    """The greater u runs narrower and on top, so that at a crossing neither value covers the other."""
    ends, colours, tones = _coloured(lines)
    return Strokes(ends, colours, WIDEST + (NARROWEST - WIDEST) * tones)
