"""Stretches of curves as chains of panels, which are cut, turned and joined into pieces."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nagpde.algebra.frame import power_of_two
from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.curves.panel import Panel, fit, lobatto
from nagpde.decomposition.curves.piece import ArcPiece, CorneredPiece, CurvePiece
from nagpde.decomposition.curves.tracing import CurveVertex, panel_through
from nagpde.decomposition.shape import SingularPoint
from nagpde.errors import InputError, place

SAME_POINT = 1e-11  # of the longer of two chains


class End(NamedTuple):
    boundary: int
    loose: bool  # another face may go on from it


@dataclass(frozen=True, eq=False)
class Chain:
    """`marks` has the singular point or -1 before each panel, and after the last. A loop has no `ends`."""

    origin: np.ndarray
    panels: tuple[Panel, ...]
    marks: tuple[int, ...]
    ends: tuple[End, End] | None
    cornered: bool = False

    @classmethod
    def of(cls, piece: CurvePiece) -> Chain:
        marks = [-1 if panel.backward else panel.singular for panel in piece.panels]
        if isinstance(piece, ArcPiece):
            start, end = (End(number, True) for number in piece.ends)
            return cls(piece.origin, piece.panels, (*marks, piece.last), (start, end))
        return cls(piece.origin, piece.panels, (*marks, marks[0]), None, isinstance(piece, CorneredPiece))

    def tip(self, side: int) -> np.ndarray:
        """The offset of its start, 0, or of its end, 1."""
        panel = self.panels[-side]
        return panel.points(np.array([float(side != panel.backward)]))[0]

    def turned(self) -> Chain:
        panels = tuple(panel.reversed() for panel in reversed(self.panels))
        return replace(self, panels=panels, marks=self.marks[::-1], ends=self.ends and self.ends[::-1])

    def between(self, start: float, stop: float, ends: tuple[End, End]) -> Chain:
        """The whole part of a place counts the panels, round a loop, and the rest is a parameter."""
        panels, marks, count = list[Panel](), list[int](), len(self.panels)
        for k in range(int(np.floor(start)), int(np.ceil(stop))):
            low, high, panel = max(start - k, 0), min(stop - k, 1), self.panels[k % count]
            parts = _part(panel, *((1 - high, 1 - low) if panel.backward else (low, high)))
            panels += parts
            marks += [-1 if low else self.marks[k % count], *[-1] * (len(parts) - 1)]
        last = -1 if stop % 1 else self.marks[(int(stop) - 1) % count + 1]
        return replace(self, panels=tuple(panels), marks=(*marks, last), ends=ends)

    def then(self, other: Chain, mark: int) -> Chain:
        assert self.ends and other.ends
        panels = (*self.panels, *_shifted(other.panels, other.origin - self.origin))
        marks = (*self.marks[:-1], mark, *other.marks[1:])
        return Chain(self.origin, panels, marks, (self.ends[0], other.ends[1]), True)

    def add_to(self, assembly: Assembly) -> None:
        """As a piece, in a frame of its own. Only the panel that ends in a cusp runs backward."""
        panels: list[Panel] = []
        for panel, before, after in zip(self.panels, self.marks, self.marks[1:]):
            if not panel.backward or panel.degree == 1:
                panels.append(replace(_refitted(panel, 1, 0) if panel.backward else panel, singular=before))
                continue
            if before >= 0:
                panels.append(replace(_refitted(panel, 1, 0.5), singular=before))
            panels.append(replace(_part(panel, 0, 0.5)[0] if before >= 0 else panel, singular=after))
        points = np.array([self.tip(1), *(panel.base for panel in panels)])
        unit = power_of_two(sum(panel.length for panel in panels)) / 64
        origin = self.origin + np.round((points.min(axis=0) + points.max(axis=0)) / 2 / unit) * unit
        moved, shift = _shifted(panels, self.origin - origin), self.origin - origin
        starts = [k for k, own in enumerate(moved) if not k or (own.singular >= 0 and not own.backward)]
        places = [self.tip(0) + shift, *(moved[k].base for k in starts[1:])]
        numbers = [self.marks[0], *(moved[k].singular for k in starts[1:])]
        runs = (list(moved[a:b]) for a, b in itertools.pairwise([*starts, len(moved)]))
        assembly.loops.append([(CurveVertex(x, j), run) for x, j, run in zip(places, numbers, runs)])
        if not self.ends:
            assembly.pieces.append((CorneredPiece if self.cornered else CurvePiece)(origin, moved))
            return
        assembly.pieces.append(
            ArcPiece(origin, moved, (self.ends[0].boundary, self.ends[1].boundary), self.marks[-1])
        )
        assembly.loops[-1].append((CurveVertex(self.tip(1) + shift, self.marks[-1]), []))


def _shifted(panels: Sequence[Panel], shift: np.ndarray) -> tuple[Panel, ...]:
    return tuple(replace(panel, base=panel.base + shift) for panel in panels)


def _refitted(panel: Panel, start: float, stop: float) -> Panel:
    """From one parameter to another, between which it has no cusp."""
    offsets = panel.offsets(start + (stop - start) * lobatto(len(panel.coefficients) + panel.degree + 1))
    return replace(panel_through(offsets - offsets[0], -1), base=panel.base + offsets[0])


def _part(panel: Panel, low: float, high: float) -> list[Panel]:
    """In the order of the chain. Towards a cusp the parts shrink, so that each is as smooth as the next."""
    if not low:
        tau = high * lobatto(len(panel.coefficients) + 1)
        values = np.polynomial.chebyshev.chebval(2 * tau - 1, panel.coefficients).T
        return [panel if high == 1 else replace(panel, coefficients=high**panel.degree * fit(values))]
    stops = np.geomspace(low, high, 2 + int(np.log2(high / low)) * (panel.degree > 1))
    return [_refitted(panel, *pair) for pair in itertools.pairwise(stops[:: -1 if panel.backward else 1])]


def continued(chains: Sequence[Chain], points: list[SingularPoint]) -> Iterator[Chain]:
    """Two loose ends in one point continue each other. That point is added to the singular ones."""
    left = list(chains)
    loose = [(k, side) for k, own in enumerate(left) for side in (0, 1) if own.ends and own.ends[side].loose]
    sizes, onward = [sum(panel.length for panel in own.panels) for own in left], {}
    for k, side in loose:
        here, chain = left[k].tip(side), left[k]
        others = [
            (j, end)
            for j, end in loose
            if (j, end) != (k, side)
            and np.linalg.norm(left[j].origin - chain.origin + left[j].tip(end) - here)
            < SAME_POINT * max(sizes[j], sizes[k]) + 4 * np.spacing(np.abs(chain.origin).max())
        ]
        if len(others) > 1:
            raise InputError(
                f"{len(others) + 1} branches end at {place(chain.origin + here)}, and nothing says which "
                "continue each other; keep two by an inequality"
            )
        if others and (k, side) not in onward:
            j, end = others[0]
            if (mark := max(chain.marks[-side], left[j].marks[-end])) < 0:
                mark = len(points)
                points.append(SingularPoint(chain.origin + here, (), 1))
            onward[k, side], onward[j, end] = (j, end, mark), (k, side, mark)
    halves = sorted(itertools.product(range(len(left)), (0, 1)), key=lambda half: half in onward)
    done = set()
    for k, side in halves:
        if k in done:
            continue
        chain, first = left[k].turned() if side else left[k], k
        done.add(k)
        while (k, 1 - side) in onward:
            k, side, mark = onward[k, 1 - side]
            if k == first:
                chain = replace(chain, marks=(mark, *chain.marks[1:-1], mark), ends=None, cornered=True)
                break
            chain = chain.then(left[k].turned() if side else left[k], mark)
            done.add(k)
        yield chain
