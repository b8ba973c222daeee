"""What a picture holds, in the unit box that the figure and the page both draw."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from nagpde.errors import InputError
from nagpde.geometry.triangulations import boundary_edges, level_segments
from nagpde.io.export import shown_axes, varying
from nagpde.io.options import OutputOptions

RED, INK = "#d62728", "#22303c"
CONSTANT = 1e-9  # relative variation below which colours would show only rounding
DISTANT = 200  # in lengths of the axis: from here on its numbers count from an offset
CROWDED = 0.07  # of a colour bar: a tick so near to an end gives way to it
LONGEST_TITLE = 150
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
    name: str = ""  # the label, without any offset

    @classmethod
    def between(cls, name: str, low: float, high: float, count: int = 5) -> Scale:
        span, offset, label = high - low, 0.0, name
        if abs(low) > DISTANT * span:
            digits = -math.ceil(math.log10(span))
            offset = round((low + high) / 2, digits)
            label = f"{name} {'−' if offset > 0 else '+'} {abs(offset):.15g}"
        unit = 10.0 ** math.floor(math.log10(span))
        locator = MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=min(count, 2))
        marks = np.round(locator.tick_values((low - offset) / unit, (high - offset) / unit), 6) * unit + 0.0
        ticks = [(float(mark - (low - offset)) / span, _number(mark)) for mark in marks]
        return cls(label, low, high, tuple(tick for tick in ticks if -1e-9 <= tick[0] <= 1 + 1e-9), name)

    @classmethod
    def of_values(cls, name: str, values: np.ndarray) -> Scale:
        low, high = float(values.min()), float(values.max())
        if high - low > CONSTANT * abs(high):
            return cls.between(name, low, high, 7)
        middle = (low + high) / 2
        reach = abs(middle) or 1
        return cls(name, middle - reach, middle + reach, ((0.5, _number(middle)),), name)

    def with_ends(self) -> Scale:
        if len(self.ticks) < 2:
            return self
        (share, text), span = self.ticks[0], self.high - self.low
        start, digits = float(text.replace("−", "-")) - share * span, 2 - math.floor(math.log10(span))
        low, high = (_number(round(start + k * span, digits) + 0.0) for k in (0, 1))
        inner = (tick for tick in self.ticks if CROWDED < tick[0] < 1 - CROWDED)
        return replace(self, ticks=((0, low), *inner, (1, high)))

    def text(self, value: float) -> str:
        """With the digits that a picture resolves."""
        digits = 3 - math.floor(math.log10(self.high - self.low))
        return _number(round(value, digits) + 0.0)

    def shares(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / (self.high - self.low)


def _number(value: float) -> str:
    return f"{value:.8g}".replace("-", "−")


@dataclass(frozen=True, eq=False)
class Palette:
    entries: np.ndarray  # (K, 3)
    bar: Scale
    beyond: tuple[bool, bool] = (False, False)  # whether values pass each end
    cyclic: bool = False
    unit: float = 0  # the modulus of a tone that has length 1, if that shows

    def colours(self, tones: np.ndarray) -> np.ndarray:
        """A tone is a share of the bar. A cyclic one is complex, and darker where it is shorter than 1."""
        shares = np.angle(tones) / (2 * np.pi) + 0.5 if self.cyclic else tones.clip(0, 1)
        colours = self.entries[np.rint(shares * (len(self.entries) - 1)).astype(int)]
        return colours * np.sqrt(np.abs(tones).clip(0, 1))[:, None] if self.unit else colours


@dataclass(frozen=True, eq=False)
class Box:
    """Centred on the origin, with a longest side of about 1. Coordinates keep their true aspect."""

    columns: list[int]
    scales: tuple[Scale, ...]  # two for a flat picture
    sides: np.ndarray  # (3,)
    note: str  # which coordinates are shown, if not all
    hidden: dict[int, Scale]

    @classmethod
    def around(cls, points: np.ndarray, variables: Sequence[str], coordinates: Sequence[str] | None) -> Box:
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

    def plane(self, form: Sequence[float]) -> np.ndarray:
        """A linear form in the user's coordinates, as one in (x, y, z, 1) with a unit gradient."""
        if any(form[k] for k in self.hidden):
            raise InputError("the cut may use only the coordinates that are shown")
        plane = np.array([0, 0, 0, form[-1]], float)
        for k, (column, scale) in enumerate(zip(self.columns, self.scales)):
            plane[k] = form[column] * (scale.high - scale.low) / self.sides[k]
            plane[3] += form[column] * (scale.low + scale.high) / 2
        return plane / np.linalg.norm(plane[:3])


@dataclass(frozen=True, eq=False)
class Skin:
    """Triangles, with a colour at each node."""

    points: np.ndarray  # (N, 4), as `Box.place` gives them
    triangles: np.ndarray
    tones: np.ndarray  # (N,)
    palette: Palette

    def outline(self) -> tuple[Strokes, ...]:
        """The boundary, if there is one."""
        edges = boundary_edges(self.triangles)
        return (Strokes.plain(self.points[edges], (0, 0, 0), 1.6, "boundary"),) if len(edges) else ()

    def contour(self, values: np.ndarray, level: float) -> np.ndarray:
        edges, shares = level_segments(self.triangles, values, level)
        start, end = self.points[edges[..., 0]], self.points[edges[..., 1]]
        return start + shares[..., None] * (end - start)


@dataclass(frozen=True, eq=False)
class Strokes:
    """Segments, drawn in this order. A skin hides those behind it."""

    ends: np.ndarray  # (S, 2, 4)
    colours: np.ndarray  # (S, 3)
    widths: np.ndarray  # (S,) in points
    label: str = ""  # in a legend
    tones: np.ndarray | None = None  # (S, 2): of the function, at the ends

    @classmethod
    def plain(cls, ends: np.ndarray, colour: Sequence[float], width: float, label: str = "") -> Strokes:
        return cls(ends, np.tile(colour, (len(ends), 1)), np.full(len(ends), width), label)


@dataclass(frozen=True, eq=False)
class Marks:
    label: str
    points: np.ndarray  # (M, 4)
    symbol: str  # "o" or "D"
    size: float  # in points
    fill: str
    outline: str
    on_top: bool = False  # seen even through a skin
    texts: tuple[str, ...] = ()  # written beside each
    notes: tuple[str, ...] = ()  # shown for each under the pointer


@dataclass(frozen=True, eq=False)
class ArcProfile:
    """u along a space curve, in rows (arc length, share of the scale)."""

    scale: Scale
    loops: tuple[np.ndarray, ...]
    colours: np.ndarray  # of the segments
    crossings: np.ndarray  # (C, 2, 2): a row for each branch


@dataclass(frozen=True, eq=False)
class Scene:
    box: Box
    title: str = ""
    skin: Skin | None = None
    strokes: tuple[Strokes, ...] = ()
    marks: tuple[Marks, ...] = ()
    palette: Palette | None = None  # of a solution
    profile: ArcProfile | None = None
    eye: tuple[float, float] = (-62, 27)  # azimuth and elevation, in degrees
    contours: tuple[float, ...] = ()  # shares of the colour bar
    plane: np.ndarray | None = None  # as `Box.plane` gives it; what lies on its negative side is cut away
    axes: bool = True
    titled: bool = False  # by the user

    def with_options(self, options: OutputOptions) -> Scene:
        return replace(
            self,
            title=self.title if options.title is None else options.title,
            titled=options.title is not None,
            eye=options.view or self.eye,
            plane=None if options.cut is None else self.box.plane(options.cut),
            axes=options.axes is not False,
        )

    def side(self, points: np.ndarray) -> np.ndarray:
        """How far placed points are from being cut away."""
        return (
            np.ones(points.shape[:-1])
            if self.plane is None
            else points[..., :3] @ self.plane[:3] + self.plane[3]
        )

    @property
    def camera(self) -> np.ndarray:
        """The matrix from placed points to (right, up, towards the eye)."""
        azimuth, elevation = self.view
        c, s, level, rise = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
        return np.array([[-s, c, 0, 0], [-rise * c, -rise * s, level, 0], [level * c, level * s, rise, 1]])

    @property
    def seen(self) -> np.ndarray:
        """The lower left and upper right corners of what is drawn."""
        points = self.skin.points if self.skin else np.vstack([own.ends[:, 0] for own in self.strokes])
        points = points @ self.camera[:2].T
        return np.stack([points.min(axis=0) - 0.02, points.max(axis=0) + 0.02])

    @property
    def spans(self) -> np.ndarray:
        """The width and height that it needs."""
        return np.abs(self.camera[:2, :3]) @ self.box.sides if self.axes else np.diff(self.seen, axis=0)[0]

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


def shortened(title: str) -> str:
    return textwrap.shorten(title, LONGEST_TITLE, placeholder=" …")
