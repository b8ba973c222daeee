"""Nodes along a closed curve, which cusps and pins cut into sections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its subpackages on first use, which only a cusp makes

from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.errors import InputError

GRADING = 0.6  # the most that the distance for a turn of one radian changes along the curve
SIZE_SAMPLES = 200
SAME_PLACE = 1e-12  # of two cuts, relative to the length
MIN_INTERVALS = 12  # on a section: the widest one-sided stencil fits


@dataclass(frozen=True)
class PuiseuxArc:
    """An arc with a parameter xi in [0, 1] that is a Puiseux parameter at both ends.

    Arc length is the incomplete beta function of xi: it vanishes to the local degree at each end.
    """

    start: float
    length: float
    degrees: tuple[int, int] = (1, 1)

    def arc(self, xi: np.ndarray) -> np.ndarray:
        return self.length * (xi if self.degrees == (1, 1) else scipy.special.betainc(*self.degrees, xi))

    def speed(self, xi: np.ndarray) -> np.ndarray:
        a, b = self.degrees
        return self.length * xi ** (a - 1) * (1 - xi) ** (b - 1) * a * math.comb(a + b - 1, a)

    def parameter(self, arc: np.ndarray) -> np.ndarray:
        share = np.clip(arc / self.length, 0, 1)
        return share if self.degrees == (1, 1) else scipy.special.betaincinv(*self.degrees, share)

    @property
    def mirrored(self) -> PuiseuxArc:
        return PuiseuxArc(0, self.length, self.degrees[::-1])


@dataclass(frozen=True, eq=False)
class CurveMesh:
    """Section k has the nodes from `starts[k]` to `starts[k + 1]`, both included and counted cyclically."""

    piece: CurvePiece
    sections: tuple[PuiseuxArc, ...]
    parameters: tuple[np.ndarray, ...]  # xi of each section's nodes, from 0 to 1
    periodic: bool  # one section with no cut, so that stencils run across its ends
    pins: dict[int, float]  # node -> value

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(xi) - 1 for xi in self.parameters)])

    @cached_property
    def sites(self) -> np.ndarray:
        """Positions along the piece."""
        return np.concatenate([s.start + s.arc(xi[:-1]) for s, xi in zip(self.sections, self.parameters)])

    @cached_property
    def points(self) -> np.ndarray:
        return self.piece.points(self.sites)

    @property
    def cells(self) -> np.ndarray:
        nodes = np.arange(self.starts[-1])
        return np.stack([nodes, np.roll(nodes, -1)], axis=1)

    @property
    def junctions(self) -> np.ndarray:
        """Nodes at which a condition stands in for the equation."""
        return self.starts[: 0 if self.periodic else -1]

    def geometry(self) -> tuple[np.ndarray, np.ndarray]:
        """Tangents (N, n, 1) and curvature vectors."""
        return self.piece.tangents(self.sites)[:, :, None], self.piece.curvatures(self.sites)

    def closest_nodes(self, positions: np.ndarray) -> np.ndarray:
        first = self.sites[0]
        nodes = np.append(self.sites - first, self.piece.measure)
        steps = np.interp(np.mod(positions - first, self.piece.measure), nodes, np.arange(len(nodes)))
        return np.round(steps).astype(int) % len(self.sites)

    def split(self, positions: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each section: its number, which positions it holds, and their xi."""
        first = self.sections[0].start
        positions = first + np.mod(positions - first, self.piece.measure)
        numbers = np.searchsorted([s.start for s in self.sections], positions, side="right") - 1
        members = [np.flatnonzero(numbers == k) for k in range(len(self.sections))]
        return [
            (k, m, s.parameter(positions[m] - s.start))
            for k, (s, m) in enumerate(zip(self.sections, members))
        ]


@dataclass(frozen=True, eq=False)
class _Spline:
    """Cubic Hermite interpolation. Importing SciPy's takes longer than a whole solve on a curve."""

    x: np.ndarray
    y: np.ndarray
    slopes: np.ndarray

    def __call__(self, at: np.ndarray) -> np.ndarray:
        k = np.clip(np.searchsorted(self.x, at) - 1, 0, len(self.x) - 2)
        width, rise = self.x[k + 1] - self.x[k], self.y[k + 1] - self.y[k]
        t = (at - self.x[k]) / width
        bulge = (1 - t) * (self.slopes[k] * width - rise) - t * (self.slopes[k + 1] * width - rise)
        return self.y[k] + t * (rise + (1 - t) * bulge)


def curve_mesh(
    piece: CurvePiece, count: int, uniform: bool, pins: Sequence[tuple[float, float]] = ()
) -> CurveMesh:
    """`count` nodes. A pin is a position and a value."""
    sections, values = _sections(piece, pins)
    periodic = not sections
    sections = sections or [PuiseuxArc(piece.rightmost, piece.measure)]
    maps = [None if uniform else _equidistribution(piece, s, periodic) for s in sections]
    shares = np.array([s.length if m is None else m.x[-1] for s, m in zip(sections, maps)])
    least = 3 if periodic else MIN_INTERVALS
    if count < least * len(sections):
        raise InputError(f"too few points: a piece of this curve needs at least {least * len(sections)}")
    starts = np.round(np.cumsum([0, *shares]) / shares.sum() * (count - least * len(sections))).astype(int)
    starts += least * np.arange(len(starts))
    parameters = []
    for intervals, spline in zip(np.diff(starts), maps):
        steps = np.linspace(0, 1, intervals + 1)
        steps[1:-1] = steps[1:-1] if spline is None else spline(steps[1:-1] * spline.x[-1])
        parameters.append(steps)
    pinned = {int(node): value for node, value in zip(starts, values) if value is not None}
    return CurveMesh(piece, tuple(sections), tuple(parameters), periodic, pinned)


def cut_count(piece: CurvePiece) -> int:
    return sum(degree > 1 for _, _, degree in piece.passages)


def _sections(
    piece: CurvePiece, pins: Sequence[tuple[float, float]]
) -> tuple[list[PuiseuxArc], list[float | None]]:
    length = piece.measure
    degrees = {position: degree for position, _, degree in piece.passages if degree > 1}
    values: dict[float, float] = {}
    for position, value in pins:
        gaps = {cut: abs((cut - position + length / 2) % length - length / 2) for cut in degrees}
        cut = next((cut for cut, gap in gaps.items() if gap < SAME_PLACE * length), position % length)
        if values.setdefault(cut, value) != value:
            raise InputError(f"one point is pinned to both {values[cut]:g} and {value:g}")
        degrees.setdefault(cut, 1)
    cuts = sorted(degrees)
    sections = [
        PuiseuxArc(a, b - a + length * (b <= a), (degrees[a], degrees[b]))
        for a, b in zip(cuts, cuts[1:] + cuts[:1])
    ]
    return sections, [values.get(cut) for cut in cuts]


def _equidistribution(piece: CurvePiece, section: PuiseuxArc, periodic: bool) -> _Spline:
    """xi as a function of the angle through which the curve turns, padded where it is straight."""
    arcs = np.mod(piece.samples - section.start, piece.measure)
    xi = np.concatenate([np.linspace(0, 1, SIZE_SAMPLES + 1), section.parameter(arcs[arcs < section.length])])
    xi = np.unique(np.round(xi, 14))
    inner = np.clip(xi, 1e-3 * (section.degrees[0] > 1), 1 - 1e-3 * (section.degrees[1] > 1))
    bends = np.linalg.norm(piece.curvatures(section.start + section.arc(inner)), axis=1) * section.speed(
        inner
    )
    sizes = 1 / np.hypot(np.nan_to_num(bends, posinf=0), 2 * np.pi * max(section.length / piece.measure, 0.1))
    laps = np.concatenate([xi - 1, xi, xi + 1]) if periodic else xi
    sizes = np.tile(sizes, len(laps) // len(xi))
    sizes = np.minimum.accumulate(sizes - GRADING * laps) + GRADING * laps
    sizes = np.minimum.accumulate((sizes + GRADING * laps)[::-1])[::-1] - GRADING * laps
    sizes = sizes[len(xi) : 2 * len(xi)] if periodic else sizes
    turned = np.concatenate([[0], np.cumsum(2 * np.diff(xi) / (sizes[1:] + sizes[:-1]))])
    return _Spline(turned, xi, sizes)
