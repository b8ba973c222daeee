"""Cut a curve that is already traced, singular or not, at walls: by interval subdivision of its parameter."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from nagpde.algebra.evaluation import EPS
from nagpde.algebra.frame import power_of_two
from nagpde.decomposition.curves.panel import fit, lobatto
from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.decomposition.implicit.boxes import NEGLIGIBLE
from nagpde.decomposition.implicit.chains import Chain, End
from nagpde.decomposition.implicit.functions import ImplicitFunction
from nagpde.decomposition.implicit.signs import FLAT, UNKNOWN
from nagpde.decomposition.implicit.walls import Walls
from nagpde.errors import Unresolved, place
from nagpde.formulas.intervals import Interval
from nagpde.text import Equations

NOISE = 32 * EPS  # of the curve's size: how far a panel may be from it
PARTS, LEVELS = 8, 16  # into which a stretch is cut, and how often
MOST_STRETCHES = 200_000
GENERIC = np.array([0.13, 0.41, 0.67, 0.89])  # parameters


def crossings(
    piece: CurvePiece, variables: tuple[str, ...], switches: Mapping[sympy.Expr, bool]
) -> np.ndarray:
    """The offsets at which a switch changes its sign."""
    return Trimming(Chain.of(piece), Walls.of(Equations(variables, ()), switches), variables).changes()


class Trimming:
    """Stretches of a chain in order, on each of which the labels of the walls are known.

    Between two of them is nothing, or a gap that rounding cannot tell from a zero of a wall.
    """

    def __init__(self, chain: Chain, walls: Walls, variables: Sequence[str]) -> None:
        self.chain, self.walls = chain, walls
        along = lobatto(max(len(own.coefficients) + own.degree + 1 for own in chain.panels))
        nodes = np.array([own.points(along[::-1] if own.backward else along) for own in chain.panels])
        self.scale, self.series = power_of_two(np.abs(nodes).max()), fit(np.eye(len(along))) @ nodes
        self.velocities = chebyshev.chebder(self.series, scl=2, axis=1)
        self.bends = np.abs(chebyshev.chebder(self.series, 2, scl=2, axis=1)).sum(axis=1)
        self.functions = [
            ImplicitFunction(own, variables, chain.origin, self.scale) for own in walls.expressions
        ]
        with np.errstate(all="ignore"):
            self.lows, self.highs, self.signs = self._subdivided()

    def points(self, places: np.ndarray) -> np.ndarray:
        panels = np.minimum(places.astype(int), len(self.series) - 1)
        return self._at(self.series, panels, places - panels).T

    def _at(self, series: np.ndarray, panels: np.ndarray, along: np.ndarray) -> np.ndarray:
        return np.einsum(
            "pk,pkn->np", chebyshev.chebvander(2 * along - 1, series.shape[1] - 1), series[panels]
        )

    def _enclosed(self, panels: np.ndarray, along: np.ndarray, radius: float) -> np.ndarray:
        """(4, K, P): each wall's sign; if it vanishes at the middle, is constant, and hides nothing."""
        centres, speeds = (self._at(own, panels, along) for own in (self.series, self.velocities))
        change = self.bends[panels].T * radius
        velocities = Interval(speeds - change, speeds + change)
        found = np.zeros((4, len(self.functions), len(panels)), int)
        for k, function in enumerate(self.functions):
            own = function.over(centres, velocities.magnitude * radius + NOISE * self.scale)
            rates, slope = own.gradient * velocities, own.gradient.magnitude.sum(axis=0)
            spread = Interval(rates.low.sum(axis=0), rates.high.sum(axis=0)).magnitude * radius
            blur, smooth = own.centre.width + slope * NOISE * self.scale, np.isfinite(slope)
            found[0, k] = (own.value & (Interval(-spread - blur, spread + blur) + own.centre)).sign
            found[1, k], found[2, k] = smooth & (own.centre.mignitude <= blur), smooth & (spread <= blur)
            found[3, k] = own.hidden <= NEGLIGIBLE * self.scale * slope
        return found

    def _subdivided(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count, guards = len(self.series), list(self.walls.guards)
        samples = self._enclosed(np.repeat(np.arange(count), len(GENERIC)), np.tile(GENERIC, count), 0)
        flat = samples[1].reshape(len(self.walls), count, len(GENERIC)).all(axis=2)
        flat[guards] = False
        panels, lows, width, found = np.arange(count), np.zeros(count), 1.0, []
        for _ in range(LEVELS):
            width /= PARTS
            panels, lows = np.repeat(panels, PARTS), (lows[:, None] + width * np.arange(PARTS)).ravel()
            signs, vanishes, blurred, shown = self._enclosed(panels, lows + width / 2, width / 2)
            signs[flat[:, panels] & (vanishes & shown > 0)] = FLAT
            deciding = self.walls.deciding(signs)[1]
            done = ~deciding.any(axis=0)
            found.append((panels[done] + lows[done], panels[done] + (lows[done] + width), signs[:, done]))
            left = (deciding & (blurred == 0)).any(axis=0)
            panels, lows = panels[left], lows[left]
            if len(panels) * PARTS > MOST_STRETCHES:
                where = place(self.chain.origin + self.points(panels + lows)[len(lows) // 2])
                raise Unresolved(f"an inequality is too nearly tight for doubles on the curve near {where}")
            if not len(panels):
                break
        lows, highs, signs = (np.concatenate(own, axis=-1) for own in zip(*found))
        order = np.lexsort((highs, lows))
        return lows[order], highs[order], signs[:, order]

    def _gaps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stretches before and after each gap, and its place: a joint of panels if it holds one."""
        before = np.arange(len(self.lows) - bool(self.chain.ends))
        after = (before + 1) % len(self.lows)
        low, high = self.highs[before], self.lows[after] + len(self.series) * (after == 0)
        return before, after, np.where(np.floor(high) >= low, np.floor(high), (low + high) / 2)

    def changes(self) -> np.ndarray:
        """The points at which the labels change."""
        (before, after, places), labels = self._gaps(), self.walls.labels(self.signs)
        return self.points(places[(labels[:, before] != labels[:, after]).any(axis=0)] % len(self.series))

    def touches(self) -> np.ndarray:
        """The points that alone are in the region."""
        (before, after, places), inside = self._gaps(), self.walls.condition(self.signs)[0] > 0
        places = places[~inside[before] & ~inside[after] & (self.highs[before] != self.lows[after])]
        places = places % len(self.series)
        signs, vanishes, *_ = self._enclosed(places.astype(int), places % 1, 0)
        signs[vanishes > 0], signs[list(self.walls.guards)] = FLAT, UNKNOWN
        return self.points(places[self.walls.condition(signs)[0] > 0])

    def chains(self) -> Iterator[Chain]:
        """The parts in the region."""
        (before, after, places), inside = self._gaps(), self.walls.condition(self.signs)[0] > 0
        cuts = []
        for k in np.flatnonzero(inside[before] != inside[after]):
            sides = self.signs[:, [before[k], after[k]]].T[:: 1 if inside[before[k]] else -1]
            cuts.append((float(places[k]), End(*self.walls.boundary(*sides))))
        if not cuts:
            yield from [self.chain] * bool(inside.any())
            return
        if self.chain.ends:
            cuts = [(0.0, self.chain.ends[0]), *cuts, (float(len(self.series)), self.chain.ends[1])]
        else:
            cuts = [(cuts[-1][0] - len(self.series), cuts[-1][1]), *cuts]
        for (start, first), (stop, last) in list(zip(cuts, cuts[1:]))[0 if inside[0] else 1 :: 2]:
            yield self.chain.between(start, stop, (first, last))
