"""A piece of a curve, as a chain of panels."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import scipy  # loads its subpackages on first use, which a curve may never make

from nagpde.decomposition.curves.panel import Panel, Stack
from nagpde.decomposition.piece import Display, Hits

PANEL_SAMPLES = 24
NEAREST_STEPS = 30
STACKED, CHUNK = 60, 2000  # points for each panel, below which panels are evaluated together; and at a time

OnPanel = Callable[[Panel, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class CurvePiece:
    """Positions are arc lengths from the start of the first panel; points are offsets from `origin`."""

    origin: np.ndarray
    panels: tuple[Panel, ...]

    kind: ClassVar[str] = "curve"
    switches: ClassVar[Mapping[str, bool]] = {}
    euler_characteristic = 0

    @property
    def boundaries(self) -> frozenset[int]:
        return frozenset()

    @cached_property
    def breaks(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum([panel.length for panel in self.panels])])

    @property
    def measure(self) -> float:
        return float(self.breaks[-1])

    @cached_property
    def passages(self) -> list[tuple[float, int, int]]:
        """Position, singular point and local degree, each time the piece runs through such a point."""
        starts = [(s, p) for s, p in zip(self.breaks, self.panels) if p.singular >= 0 and not p.backward]
        return [(float(s), panel.singular, panel.degree) for s, panel in starts]

    @property
    def size(self) -> float:
        return self.measure / np.pi

    def locate(self, targets: np.ndarray) -> Hits:
        return Hits.closest(*self.nearest(targets))

    def sites_at(self, singular: int) -> np.ndarray:
        return np.array([position for position, j, _ in self.passages if j == singular])

    def renumbered(self, numbers: Mapping[int, int]) -> Self:
        return replace(
            self, panels=tuple(replace(p, singular=numbers.get(p.singular, -1)) for p in self.panels)
        )

    def display(self, cells: int) -> Display:
        positions = np.union1d(self.samples, self.breaks)  # cusps lie at the breaks, between the samples
        nodes = np.arange(len(positions))
        return Display(self.points(positions), np.stack([nodes[:-1], nodes[1:]], axis=1))

    def within(self, positions: np.ndarray) -> np.ndarray:
        return np.mod(positions, self.measure)

    def parameters(self, numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Of positions on the panels with those numbers."""
        return self.on_panels(Panel.parameter, numbers, np.abs(positions - self._starts[numbers]))

    @cached_property
    def _starts(self) -> np.ndarray:
        """The position of each panel's base."""
        return self.breaks[[k + panel.backward for k, panel in enumerate(self.panels)]]

    def on_panels(self, what: OnPanel, numbers: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        """For each argument, on the panel of its number."""
        result = None
        for panel, members in self._grouped(numbers):
            values = what(panel, arguments[members])
            result = np.empty((len(numbers), *values.shape[1:])) if result is None else result
            result[members] = values
        return what(self.panels[0], arguments) if result is None else result

    def _along(self, what: OnPanel, positions: np.ndarray) -> np.ndarray:
        positions = self.within(positions)
        numbers = np.minimum(np.searchsorted(self.breaks, positions, side="right"), len(self.panels)) - 1
        return self.on_panels(what, numbers, self.parameters(numbers, positions))

    def _grouped(self, numbers: np.ndarray) -> Iterator[tuple[Panel, np.ndarray]]:
        """Panels, each with the rows of `numbers` that it serves."""
        if len(numbers) < STACKED * len(self.panels):
            kinds, places, stacks = self._stacks
            for kind, stack in enumerate(stacks):
                rows = np.flatnonzero(kinds[numbers] == kind)
                for members in (rows[k : k + CHUNK] for k in range(0, len(rows), CHUNK)):
                    yield stack[places[numbers[members]]], members
            return
        order = np.argsort(numbers, kind="stable")
        used, starts = np.unique(numbers[order], return_index=True)
        yield from zip((self.panels[k] for k in used), np.split(order, starts[1:]))

    @cached_property
    def _stacks(self) -> tuple[np.ndarray, np.ndarray, list[Stack]]:
        """Each panel's stack and its place there, and the stacks. Singular panels have far more terms."""
        members: dict[tuple[int, bool], list[int]] = {}
        for k, panel in enumerate(self.panels):
            members.setdefault((panel.degree, panel.singular < 0), []).append(k)
        kinds, places = np.zeros((2, len(self.panels)), int)
        for kind, own in enumerate(members.values()):
            kinds[own], places[own] = kind, np.arange(len(own))
        return kinds, places, [Stack([self.panels[k] for k in own]) for own in members.values()]

    def points(self, positions: np.ndarray) -> np.ndarray:
        return self._along(Panel.points, positions)

    def tangents(self, positions: np.ndarray) -> np.ndarray:
        return self._along(Panel.tangents, positions)

    def curvatures(self, positions: np.ndarray) -> np.ndarray:
        return self._along(Panel.curvatures, positions)

    @cached_property
    def samples(self) -> np.ndarray:
        """Positions that follow every bend."""
        tau = (np.arange(PANEL_SAMPLES) + 0.5) / PANEL_SAMPLES
        parts = [
            self.breaks[k + 1] - panel.arc(tau[::-1]) if panel.backward else self.breaks[k] + panel.arc(tau)
            for k, panel in enumerate(self.panels)
        ]
        return np.concatenate(parts)

    @cached_property
    def _tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self.points(self.samples).reshape(-1, len(self.origin)))

    def nearest(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position closest to each target, and its distance."""
        # Every panel within reach competes: the closest sample may lie on a branch that passes by.
        gaps = self._tree.query(targets)[0]
        middles = self._tree.data[PANEL_SAMPLES // 2 :: PANEL_SAMPLES]
        best, positions = np.full(len(targets), np.inf), np.zeros(len(targets))
        for k, panel in enumerate(self.panels):
            near = np.flatnonzero(np.linalg.norm(targets - middles[k], axis=1) <= gaps + panel.length)
            if not len(near):
                continue
            arc = np.full(len(near), panel.length / 2)
            for _ in range(NEAREST_STEPS):
                tau = panel.parameter(arc)
                miss = targets[near] - panel.points(tau)
                step = (miss * panel.tangents(tau)).sum(axis=1) * (-1 if panel.backward else 1)
                arc, before = np.clip(arc + step, 0, panel.length), arc
                if np.abs(arc - before).max() < 1e-15 * self.measure:
                    break
            distances = np.linalg.norm(miss, axis=1)
            closer = distances < best[near]
            best[near[closer]] = distances[closer]
            positions[near[closer]] = (self.breaks[k + 1] - arc if panel.backward else self.breaks[k] + arc)[
                closer
            ]
        return positions, best

    @cached_property
    def rightmost(self) -> float:
        """The position at which the first coordinate is largest."""
        samples = self.samples
        k = int(self.points(samples)[:, 0].argmax())
        low, high = (
            samples[k - 1] - self.measure * (k == 0),
            np.append(samples, samples[0] + self.measure)[k + 1],
        )
        for _ in range(8):
            grid = np.linspace(low, high, 65)
            rising = int(np.clip((self.tangents(grid)[:, 0] > 0).sum(), 1, 64))
            low, high = grid[rising - 1], grid[rising]
        return float((low + high) / 2)


class CorneredPiece(CurvePiece):
    """A loop that passes from one branch to another at some singular points."""

    kind: ClassVar[str] = "cornered"


@dataclass(frozen=True, eq=False)
class ArcPiece(CurvePiece):
    """A piece with two ends. It may have corners."""

    ends: tuple[int, int]  # the boundaries at its start and at its end
    last: int  # the singular point at its end, or -1

    kind: ClassVar[str] = "arc"
    euler_characteristic = 1

    @property
    def boundaries(self) -> frozenset[int]:
        return frozenset(self.ends)

    def sites_at(self, singular: int) -> np.ndarray:
        return np.append(super().sites_at(singular), [self.measure] if self.last == singular else [])

    def renumbered(self, numbers: Mapping[int, int]) -> Self:
        return replace(super().renumbered(numbers), last=numbers.get(self.last, -1))

    def within(self, positions: np.ndarray) -> np.ndarray:
        return np.clip(positions, 0, self.measure)
