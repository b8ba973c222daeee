"""Find what the nodes miss of a datum, by bisecting its elements until each feature is seen or excluded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from nagpde import calibration
from nagpde.arrays import lengths
from nagpde.calibration import SMOOTH
from nagpde.formulas.enclosure import HUGE, RULE, Enclosure, TaylorModel
from nagpde.formulas.formula import Formula
from nagpde.formulas.program import Program
from nagpde.geometry.basis import gauss, last_terms
from nagpde.weak_galerkin.quadrature import Quadrature

CHUNK = 2000  # cells at a time
COMPARABLE = 0.25  # of the blame on the worst axis: another is bisected too
INSET = 1e-9  # of a cell, at which a function is probed in place of its ends
_PROBED = np.concatenate([RULE.nodes, [INSET, 1 - INSET]])

_Points = tuple[np.ndarray, list[np.ndarray], Callable[[], Any] | None]  # with arguments and sites


@dataclass(frozen=True)
class Boxes:
    """Boxes within the unit cubes of their `owners`. A last axis may be the time."""

    owners: np.ndarray
    lows: np.ndarray
    widths: np.ndarray

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, index: np.ndarray | slice) -> Boxes:
        return Boxes(self.owners[index], self.lows[index], self.widths[index])

    @classmethod
    def whole(cls, owners: np.ndarray, axes: int) -> Boxes:
        return cls(owners, np.zeros((len(owners), axes)), np.ones((len(owners), axes)))

    def grids(self, places: np.ndarray = RULE.nodes) -> np.ndarray:
        return self.lows[:, :, None] + self.widths[:, :, None] * places

    def divided(self, parts: np.ndarray) -> Boxes:
        """Each into so many (C, axes)."""
        counts = parts.prod(axis=1)
        parents = np.repeat(np.arange(len(self)), counts)
        rank = np.arange(len(parents)) - np.repeat(np.cumsum(counts) - counts, counts)
        steps = rank[:, None] // (np.cumprod(parts, axis=1) // parts)[parents] % parts[parents]
        widths = self.widths[parents] / parts[parents]
        return Boxes(self.owners[parents], self.lows[parents] + steps * widths, widths)


@dataclass(frozen=True, eq=False)
class Deviation:
    """Of a datum from the polynomial through its `nodal` values, for each element.

    Zero where it is smooth.
    """

    nodal: np.ndarray
    signed: np.ndarray  # its integral
    absolute: np.ndarray
    doubt: np.ndarray  # of those integrals
    largest: np.ndarray
    low: np.ndarray  # the extremes of the datum itself
    high: np.ndarray
    poles: np.ndarray  # where a denominator vanishes


class ElementDatum:
    """A formula, or a `program` alone, with nodal values (C, N) for its inputs besides the coordinates."""

    def __init__(
        self,
        nodes: Quadrature,
        formula: Formula | None,
        inputs: Sequence[np.ndarray],
        program: Program | None = None,
    ) -> None:
        if formula:
            formula, signs = formula.unswitched(nodes.sites)
            inputs = [*(own.reshape(nodes.weights.shape) for own in signs), *inputs]
        self.nodes, self.formula, self.d = nodes, formula, nodes.dimension
        self.program = formula.program if formula and formula.expression is not None else program
        self.n = nodes.points.shape[2] if formula else 0
        columns = [np.broadcast_to(own, nodes.weights.shape)[:, :, None] for own in inputs]
        self.columns = np.concatenate([nodes.points[:, :, : self.n], *columns], axis=2)

    def interpolated(self, nodal: np.ndarray, cells: Boxes, places: np.ndarray = RULE.nodes) -> np.ndarray:
        """From (C, N, ...) to (cells, m, m, ...)."""
        rule, own = gauss(self.nodes.level.order), nodal[cells.owners]
        for axis, grid in enumerate(cells.grids(places).swapaxes(0, 1)[: self.d]):
            own = rule.values(grid)[:, None] @ own.reshape(len(cells), len(places) ** axis, rule.p, -1)
        return own.reshape(len(cells), *[len(places)] * self.d, *nodal.shape[2:])

    def _points(self, cells: Boxes, exactly: bool, places: np.ndarray) -> _Points:
        """Unless `exactly`, on the elements' polynomials and not the shape."""
        columns = self.interpolated(self.columns, cells, places)
        points, arguments = columns[..., : self.n], list(np.moveaxis(columns[..., self.n :], -1, 0))
        if not exactly:
            return points, arguments, None
        if (
            self.formula
            and self.formula.function
            and (moved := self.nodes.projected(cells.owners, points)) is not None
        ):
            return moved, arguments, None
        found, sites = self.nodes.located(cells.owners, cells.grids(places))
        return found.reshape(points.shape), arguments, lambda: sites

    def values(self, cells: Boxes, exactly: bool, places: np.ndarray = RULE.nodes) -> np.ndarray:
        """To full precision."""
        assert self.formula
        return self.formula.at(self.nodes.level.piece.origin, *self._points(cells, exactly, places))

    def with_noise(
        self, cells: Boxes, exactly: bool, places: np.ndarray = RULE.nodes
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values, and (cells,) what the rounding of the points does to them, which is much near 0/0."""
        assert self.formula
        (points, arguments, sites), piece = self._points(cells, exactly, places), self.nodes.level.piece
        values = self.formula.at(piece.origin, points, arguments, sites)
        steps = calibration.POINT_ROUNDING * piece.size * np.random.default_rng(0).normal(size=points.shape)
        spread = np.abs(self.formula.at(piece.origin, points + steps, arguments) - values)
        return values, np.nan_to_num(spread, nan=np.inf).reshape(len(cells), -1).max(axis=1)

    def enclosed(self, cells: Boxes, until: float = 0) -> tuple[TaylorModel, np.ndarray]:
        """With the blame on each axis. With `until`, the last input is the time."""
        if self.program is None:
            return self._probed(cells)
        columns = np.moveaxis(self.interpolated(self.columns, cells), -1, 0)
        columns[: self.n] += self.nodes.level.piece.origin[: self.n].reshape(-1, *[1] * (1 + self.d))
        inputs = list(columns)
        if until:
            times = until * cells.grids()[:, -1].reshape(len(cells), *[1] * self.d, -1)
            inputs = [*(own[..., None] for own in inputs[:-1]), times]
        arithmetic = Enclosure(list(map(TaylorModel, inputs)), *cells.lows.shape)
        found, shape = self.program.run(arithmetic), (len(cells), *[RULE.p] * cells.lows.shape[1])
        return TaylorModel(
            np.broadcast_to(found.samples, shape), found.remainder + np.zeros(len(cells))
        ), arithmetic.blame

    def _probed(self, cells: Boxes) -> tuple[TaylorModel, np.ndarray]:
        """For a remainder, what the samples fail to foretell of the values at the cell's sides."""
        values = self.values(cells, True, _PROBED)
        inner = values[(slice(None), *[slice(RULE.p)] * self.d)]
        foretold = reduce(
            lambda own, _: np.tensordot(own, RULE.values(_PROBED), (1, 1)), range(self.d), inner
        )
        misses, model = np.nan_to_num(np.abs(values - foretold), posinf=0), TaylorModel(inner)
        ends = [np.moveaxis(misses, 1 + axis, -1)[..., RULE.p :] for axis in range(self.d)]
        blame = np.stack([own.reshape(len(cells), -1).max(axis=1) for own in ends], axis=1)
        remainder, ranges = blame.max(axis=1), np.ptp(values.reshape(len(cells), -1), axis=1)
        rough = (remainder > SMOOTH**2 * ranges + SMOOTH**5 * model.size) | (
            remainder > calibration.VISIBLE * model.tail + SMOOTH**5 * model.size
        )
        return TaylorModel(inner, remainder * rough), blame

    def extents(self, cells: Boxes) -> np.ndarray:
        """(cells, axes), as shares of the piece. That of the time is a share of the whole."""
        points, found = self.interpolated(self.nodes.points, cells, np.array([0.0, 1.0])), cells.widths.copy()
        for axis in range(self.d):
            chords = lengths(np.diff(points, axis=1 + axis)).reshape(len(cells), -1)
            found[:, axis] = chords.max(axis=1) / self.nodes.level.piece.size
        return found

    def first_cells(self) -> Boxes:
        cells, measures = Boxes.whole(np.arange(len(self.columns)), self.d), self.nodes.weights.sum(axis=1)
        if self.program:
            return cells
        parts = np.ceil((calibration.PROBES * measures / measures.sum()) ** (1 / self.d) / len(_PROBED) - 0.3)
        return cells.divided(np.repeat(parts.clip(1).astype(int)[:, None], self.d, axis=1))


def _bisected(
    datum: ElementDatum, cells: Boxes, until: float = 0
) -> Iterator[tuple[Boxes, TaylorModel, np.ndarray, np.ndarray, np.ndarray]]:
    """Yields cells, their models, and which of them are rough, final and left undecided."""
    seen, polar = 0.0, np.zeros(len(datum.columns), bool)
    while len(cells):
        crowded, following = len(cells) > calibration.MOST_CELLS + 64 * len(polar), []
        noisy = polar & (np.bincount(cells.owners, minlength=len(polar)) > calibration.MOST_AT_POLE)
        for k in range(0, len(cells), CHUNK):
            model, blame = datum.enclosed(own := cells[k : k + CHUNK], until)
            seen = max(seen, np.nan_to_num(model.size, posinf=0).max())
            rough = model.remainder > calibration.NEGLIGIBLE * seen
            unbounded = model.remainder > HUGE**0.5
            axes = blame >= COMPARABLE * blame.max(axis=1, keepdims=True)
            if unbounded.any():
                axes[unbounded] &= datum.extents(own[unbounded]) > calibration.NEAR_POLE
            widths = (own.widths * axes).max(axis=1)
            hidden = (
                rough
                & ~(model.remainder <= calibration.VISIBLE * model.tail)
                & (widths > calibration.FINEST_HIDDEN)
            )
            split = ~np.bool_(crowded) & (
                hidden | rough & (own.widths.prod(axis=1) > calibration.FINEST_VISIBLE)
            )
            polar[own.owners[unbounded]] = True
            split &= axes.any(axis=1) & (unbounded | ~noisy[own.owners])
            yield own, model, rough, ~split, hidden & ~split
            following.append(own[split].divided(1 + axes[split]))
        cells = Boxes(*map(np.concatenate, zip(*(vars(own).values() for own in following))))


@np.errstate(all="ignore")
def roughest_times(nodes: Quadrature, formula: Formula, until: float) -> np.ndarray:
    """(C, 1): for each element, the time at which a formula of the place and time is roughest there."""
    times, scores, d = np.full(len(nodes.weights), until), np.zeros(len(nodes.weights)), nodes.dimension
    datum = ElementDatum(nodes, formula, [np.zeros(1)])
    for cells, model, rough, _, _ in _bisected(datum, Boxes.whole(np.arange(len(times)), d + 1), until):
        slices = TaylorModel(np.moveaxis(model.samples, -1, 1).reshape(-1, *[RULE.p] * d))
        tails = np.nan_to_num(slices.tail.reshape(len(cells), -1), posinf=0) * rough[:, None]
        order = np.argsort(tails.max(axis=1))
        better = order[tails.max(axis=1)[order] > scores[cells.owners[order]]]
        scores[cells.owners[better]] = tails[better].max(axis=1)
        times[cells.owners[better]] = until * cells.grids()[better, -1, tails[better].argmax(axis=1)]
    return times[:, None]


@np.errstate(all="ignore")
def surveyed(datum: ElementDatum, nodal: np.ndarray) -> Deviation | None:
    """None if the datum is smooth on every element."""
    if datum.program and datum.program.is_polynomial:
        return None
    nodes, count, rule = datum.nodes, len(nodal), gauss(datum.nodes.level.order)
    weights = reduce(np.multiply.outer, [RULE.weights] * datum.d)
    densities = nodes.weights / reduce(np.multiply.outer, [rule.weights] * datum.d).ravel()
    known = np.stack([nodal, densities, nodal * densities], axis=2)
    # At a tip the element of area may cancel a pole, and quadrature sees only their product.
    tails, of_loads = (last_terms(known[:, :, k], rule.p, datum.d).sum(axis=1) for k in (0, 2))
    cancelled = of_loads < calibration.CANCELLED * tails * densities.mean(axis=1)
    signed, absolute, doubt, largest, unseen = np.zeros((5, count))
    low, high, (flagged, poles, vanishing) = nodal.min(axis=1), nodal.max(axis=1), np.zeros((3, count), bool)
    for cells, model, rough, final, undecided in _bisected(datum, datum.first_cells()):
        poles[cells.owners[model.remainder > HUGE**0.5]] = True
        vanishing[cells.owners[final & (model.remainder > HUGE**0.5)]] = True
        if not (final := final & (rough | (datum.program is None) | (cells.widths.min(axis=1) < 1))).any():
            continue
        cells, values, rough = (
            cells[final],
            model.samples[final],
            (rough & (model.remainder < HUGE**0.5))[final],
        )
        noise = np.zeros((len(cells), *[1] * datum.d))
        for exactly in (False, True) if datum.formula and datum.program else ():
            if (own := (poles[cells.owners] | (datum.d == 1)) == exactly).any() and poles.any():
                values[own], noise.ravel()[own] = datum.with_noise(cells[own], exactly)
            elif own.any():
                values[own] = datum.values(cells[own], exactly)
        interpolant, density, load = np.moveaxis(datum.interpolated(known, cells), -1, 0)
        spread = poles[cells.owners] & (datum.d == 2)  # there a remainder counts by its integral
        gaps, weighted = values - interpolant, spread & cancelled[cells.owners]
        gaps[weighted] = (values - load / density)[weighted]
        trusted = np.isfinite(gaps) & (np.abs(gaps) > noise)
        values, gaps = (
            np.where(trusted, values, interpolant),
            np.where(trusted, gaps, 0).reshape(len(cells), -1),
        )
        volumes = (density * weights).reshape(len(cells), -1) * cells.widths.prod(axis=1)[:, None]
        measures = np.abs(volumes).sum(axis=1)
        unknown = np.where(undecided & (model.remainder < HUGE**0.5), model.remainder, 0)[final]
        np.add.at(signed, cells.owners, (gaps * volumes).sum(axis=1))
        np.add.at(absolute, cells.owners, np.abs(gaps * volumes).sum(axis=1) + unknown * measures)
        np.add.at(doubt, cells.owners, (TaylorModel(values).tail * rough + unknown) * measures)
        np.maximum.at(largest, cells.owners, np.abs(gaps).max(axis=1) + unknown * ~spread)
        np.add.at(unseen, cells.owners, unknown * spread * measures)
        np.minimum.at(low, cells.owners, values.reshape(len(cells), -1).min(axis=1))
        np.maximum.at(high, cells.owners, values.reshape(len(cells), -1).max(axis=1))
        flagged[cells.owners[rough]] = True
    largest += np.nan_to_num(unseen / nodes.weights.sum(axis=1))
    if not largest.any():
        return None
    flagged |= largest > calibration.MISSED * tails
    flagged &= largest > calibration.NEGLIGIBLE * np.maximum(np.abs(low), np.abs(high)).max() * rule.p**2
    if datum.formula and datum.program and len(rows := np.flatnonzero(flagged)):
        flagged[rows] = largest[rows] > datum.with_noise(Boxes.whole(rows, datum.d), False, rule.nodes)[1]
    parts = (own * flagged for own in (signed, absolute, doubt, largest))
    return Deviation(nodal, *parts, low, high, vanishing) if flagged.any() else None  # type: ignore[call-arg]
