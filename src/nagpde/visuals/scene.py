"""What a picture holds, in the unit box that the figure and the page both draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from nagpde.errors import InputError
from nagpde.io.export import shown_axes, varying

COLOUR_MAP, RED = "viridis", "#d62728"
CONSTANT = 1e-9  # relative variation below which colours would show only rounding
DISTANT = 200  # in lengths of the axis: from here on its numbers count from an offset
MARGIN = 0.04
THINNEST = 0.12  # side of the box, so that a flat shape still has three axes
HIDDEN_DEPTH = 0.02  # enough to order sheets that coincide in a projection


@dataclass(frozen=True)
class Scale:
    """An axis or a colour bar. Each tick is a share of its length, and a text."""

    label: str
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]

    @classmethod
    def between(cls, name: str, low: float, high: float, count: int = 5) -> "Scale":
        span, offset = high - low, 0.0
        if abs(low) > DISTANT * span:
            digits = -math.ceil(math.log10(span))
            offset = round((low + high) / 2, digits)
            name = f"{name} {'−' if offset > 0 else '+'} {abs(offset):.15g}"
        unit = 10.0 ** math.floor(math.log10(span))
        locator = MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=min(count, 2))
        marks = np.round(locator.tick_values((low - offset) / unit, (high - offset) / unit), 6) * unit + 0.0
        ticks = [(float(mark - (low - offset)) / span, _number(mark)) for mark in marks]
        return cls(name, low, high, tuple(tick for tick in ticks if -1e-9 <= tick[0] <= 1 + 1e-9))

    @classmethod
    def of_values(cls, name: str, values: np.ndarray) -> "Scale":
        low, high = float(values.min()), float(values.max())
        if high - low > CONSTANT * abs(high):
            return cls.between(name, low, high, 7)
        middle = (low + high) / 2
        reach = abs(middle) or 1
        return cls(name, middle - reach, middle + reach, ((0.5, _number(middle)),))

    def shares(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / (self.high - self.low)


def _number(value: float) -> str:
    return f"{value:.8g}".replace("-", "−")


@dataclass(frozen=True, eq=False)
class Box:
    """Centred on the origin, with a longest side of about 1. Coordinates keep their true aspect."""

    columns: list[int]
    scales: tuple[Scale, ...]  # two for a flat picture
    sides: np.ndarray  # (3,)
    note: str  # which coordinates are shown, if not all
    hidden: dict[int, Scale]

    @classmethod
    def around(cls, points: np.ndarray, variables: Sequence[str], coordinates: Sequence[str] | None) -> "Box":
        varies = varying(points)
        columns = shown_axes(variables, coordinates, varies)
        if len(columns) < 2:
            raise InputError("a picture needs at least two coordinates")
        low, high = points.min(axis=0), points.max(axis=0)
        middle, spans = (low + high) / 2, high - low
        size = (spans * varies)[columns].max() or spans.max() or max(1.0, np.abs(middle).max())
        sides = np.maximum(spans / size + 2 * MARGIN, THINNEST)
        low, high = middle - sides * size / 2, middle + sides * size / 2
        scales = [
            Scale.between(name, float(a), float(b), int(np.clip(6 * side, 1, 6)))
            for name, a, b, side in zip(variables, low, high, sides)
        ]
        hidden = {k: scales[k] for k in range(len(variables)) if k not in columns}
        shown = ", ".join(variables[k] for k in columns)
        note = f"Projection to ({shown}) of ({', '.join(variables)})" if hidden else ""
        return cls(columns, tuple(scales[k] for k in columns), np.append(sides[columns], 0)[:3], note, hidden)

    def place(self, points: np.ndarray) -> np.ndarray:
        """Rows (x, y, z, nearness). The last is added to the depth, and comes from the hidden coordinates."""
        placed = np.zeros((len(points), 4))
        for k, (column, scale) in enumerate(zip(self.columns, self.scales)):
            placed[:, k] = (scale.shares(points[:, column]) - 0.5) * self.sides[k]
        for k, (column, scale) in enumerate(self.hidden.items()):
            placed[:, 3] += HIDDEN_DEPTH * 0.6**k * (scale.shares(points[:, column]) - 0.5)
        return placed


@dataclass(frozen=True, eq=False)
class Skin:
    """Triangles, with a colour at each node."""

    points: np.ndarray  # (N, 4), as `Box.place` gives them
    triangles: np.ndarray
    tones: np.ndarray  # (N,) in [0, 1], along the palette
    palette: np.ndarray  # (K, 3)

    def outline(self) -> tuple["Strokes", ...]:
        """The boundary, if there is one: the edges that only one triangle has."""
        ends = np.sort([self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel()], axis=0)
        keys, counts = np.unique(ends[0].astype(np.int64) * len(self.points) + ends[1], return_counts=True)
        edges = np.stack(np.divmod(keys[counts == 1], len(self.points)), axis=1)
        return (Strokes.plain(self.points[edges], (0, 0, 0), 2.2),) if len(edges) else ()


@dataclass(frozen=True, eq=False)
class Strokes:
    """Segments, drawn in this order. A skin hides those behind it."""

    ends: np.ndarray  # (S, 2, 4)
    colours: np.ndarray  # (S, 3)
    widths: np.ndarray  # (S,) in points

    @classmethod
    def plain(cls, ends: np.ndarray, colour: Sequence[float], width: float) -> "Strokes":
        return cls(ends, np.tile(colour, (len(ends), 1)), np.full(len(ends), width))


@dataclass(frozen=True, eq=False)
class Marks:
    label: str
    points: np.ndarray  # (M, 4)
    symbol: str  # "o" or "D"
    size: float  # in points
    fill: str
    outline: str
    on_top: bool = False  # seen even through a skin


@dataclass(frozen=True, eq=False)
class Profile:
    """u along a space curve, in rows (arc length, share of the colour bar)."""

    loops: tuple[np.ndarray, ...]
    crossings: np.ndarray  # (C, 2, 2): a row for each branch


@dataclass(frozen=True, eq=False)
class Scene:
    box: Box
    title: str = ""
    skin: Skin | None = None
    strokes: tuple[Strokes, ...] = ()
    marks: tuple[Marks, ...] = ()
    colour_bar: Scale | None = None
    profile: Profile | None = None
    eye: tuple[float, float] = (-62, 27)  # azimuth and elevation, in degrees

    @property
    def flat(self) -> bool:
        return len(self.box.scales) == 2

    @property
    def view(self) -> tuple[float, float]:
        """Azimuth and elevation of the eye, in radians."""
        return (
            (-math.pi / 2, math.pi / 2)
            if self.flat
            else (math.radians(self.eye[0]), math.radians(self.eye[1]))
        )


def segments(lines: Sequence[np.ndarray]) -> np.ndarray:
    """The consecutive pairs of rows of these polylines."""
    return np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
