"""Data oscillation (Morin, Nochetto and Siebert 2000): what the data that the nodes miss does to the answer.

Two solutions may share it, as when both step over a narrow peak, so their difference cannot show it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import sympy

from nagpde import calibration
from nagpde.adapt.survey import Boxes, Deviation, ElementDatum, roughest_times, surveyed
from nagpde.errors import InputError, place
from nagpde.forms import symbols
from nagpde.forms.calculus import compiled, evaluated
from nagpde.forms.form import Form
from nagpde.forms.interpolant import Interpolant
from nagpde.formulas.enclosure import RULE
from nagpde.formulas.formula import Formula
from nagpde.formulas.program import symbols_of
from nagpde.geometry.basis import last_terms
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.evolution import Trajectory
from nagpde.solvers.spectra import Eigenpairs
from nagpde.weak_galerkin.level import ElementLevel
from nagpde.weak_galerkin.quadrature import Fields, Quadrature

BLIND = 0.05  # of all the variation of a datum: an element that misses more is cut before anything is solved
SPIKE = 10  # times the mean: such a value may belong to a pole
GROWTH = 20  # over two decades of distance: data that grows faster is unbounded

_surveys: WeakKeyDictionary[ElementLevel, dict[tuple[int | None, Formula], Deviation | None]] = (
    WeakKeyDictionary()
)


def _deviation(
    nodes: Quadrature, formula: Formula, until: float, fields: Fields | None = None
) -> Deviation | None:
    """Over the whole time, each element has that of its worst moment."""
    if not nodes.dimension or formula.is_constant or formula.is_geometric:
        return None
    if set(formula.arguments) - {symbols.TIME}:  # a Python function of the unknowns
        assert fields is not None
        inputs = [fields[own][-1] for own in formula.arguments]
        return surveyed(ElementDatum(nodes, formula, inputs), np.nan_to_num(nodes.at(formula, inputs)))
    kept = _surveys.setdefault(nodes.level, {})
    if (key := (nodes.boundary, formula)) not in kept:
        if not formula.arguments:
            kept[key] = surveyed(ElementDatum(nodes, formula, []), nodes.sample(formula))
        else:
            enclosed = until and formula.expression is not None
            moments = (
                [roughest_times(nodes, formula, until)] if enclosed else np.unique(until * RULE.nodes[::2])
            )
            found = (
                surveyed(ElementDatum(nodes, formula, [t]), np.nan_to_num(nodes.at(formula, [t])))
                for t in moments
            )
            kept[key] = max(filter(None, found), key=lambda own: own.absolute.sum(), default=None)
    return kept[key]


def _terms(level: ElementLevel, form: Form) -> Iterator[tuple[str, int, int, Quadrature, sympy.Expr]]:
    """Each with its role, its row, and the unknown whose gradient it multiplies."""
    inside = level.quadratures[None]
    for k, row in enumerate(form.rows):
        yield "load", k, k, inside, row.source
        yield from (("diffusion", k, j, inside, a) for j, a in row.diffusion.items())
        yield from (("flux", k, k, inside, part) for part in row.flux)
        for number, nodes in level.quadratures.items():
            if number is not None:
                own = row.condition(number)
                yield "value" if own.essential else "load", k, k, nodes, own.expression
    for own_integral in form.integrals.values():
        if own_integral.boundary in level.quadratures:
            yield "integrand", 0, 0, level.quadratures[own_integral.boundary], own_integral.integrand


def _data(level: ElementLevel, form: Form, until: float) -> list[tuple[Quadrature, Formula, float]]:
    """Each datum that does not depend on the unknowns, with where and for how long it is used."""
    inside = level.quadratures[None]
    uses = [(nodes, term, until) for *_, nodes, term in _terms(level, form)] + [
        (inside, own, 0) for own in form.starts
    ]
    data = [
        (nodes, form.data[own], end)
        for nodes, term, end in uses
        for own in compiled(term)[1]
        if own in form.data
    ]
    data += [(inside, own, until) for own in _manufactured(form)]
    return [entry for entry in data if set(entry[1].arguments) <= {symbols.TIME}]


def check_bounded(level: ElementLevel, form: Form, until: float, enclosed: bool) -> None:
    """Of the formulas that can be `enclosed`, or else of the rest. A potential may have poles."""
    for nodes, formula, end in (
        _data(level, form, until) if symbols.EIGENVALUE not in form.inputs(form.expressions) else ()
    ):
        if (
            (formula.expression is not None) == enclosed
            and not formula.arguments
            and (found := _deviation(nodes, formula, end))
        ):
            _check_bounded(nodes, formula, found)


def blind_elements(level: ElementLevel, form: Form, until: float) -> np.ndarray | None:
    """(E,): those that miss a good part of a formula, without which the problem may be quite another.

    None if they miss nothing at all.
    """
    blind, rough = np.zeros(len(level.space.areas), bool), False
    for nodes, formula, end in _data(level, form, until):
        if formula.expression is not None and (found := _deviation(nodes, formula, end)):
            mean, rough = (found.nodal * nodes.weights).sum() / nodes.weights.sum(), True
            whole = (np.abs(found.nodal - mean) * nodes.weights).sum() + found.absolute.sum()
            blind[nodes.elements[found.absolute > BLIND * whole]] = True
    return blind & (level.space.diameters > calibration.NEAR_POLE * level.piece.size) if rough else None


def is_smooth(level: ElementLevel, form: Form) -> bool:
    """Whether the nodes miss nothing of a steady form's data, except next to a zero of a denominator."""
    data = (entry for entry in _data(level, form, 0) if not isinstance(entry[1], Interpolant))
    return not any(own.largest[~own.poles].any() for entry in data if (own := _deviation(*entry)))


def _manufactured(form: Form) -> list[Formula]:
    return [exact for k, exact in form.exact.items() if form.rows[k].manufactured]


@dataclass(frozen=True)
class _Effect:
    """A deviation as that of a whole term: (C,) each."""

    signed: np.ndarray
    absolute: np.ndarray
    largest: np.ndarray
    least: np.ndarray  # of the term's size

    @property
    def bound(self) -> np.ndarray:
        return np.abs(self.signed)


def _effects(term: sympy.Expr, fields: Fields, until: float) -> Iterator[_Effect]:
    """Of each datum, by the term's secant between its extremes.

    Then of the term's own kinks, as in abs(u).
    """
    nodes, (program, own) = fields.nodes, compiled(term)
    shape = len(fields.times), *nodes.weights.shape
    for symbol in own:
        formula = fields.form.data.get(symbol)
        if formula and (found := _deviation(nodes, formula, until, fields)):
            given = {other: fields[other] for other in own}
            low, high = (
                np.broadcast_to(evaluated(term, given | {symbol: end[:, None]}), shape)
                for end in (found.low, found.high)
            )
            slopes = np.nan_to_num((high - low) / (found.high - found.low)[:, None], posinf=0, neginf=0)
            sizes = np.abs(slopes).max(axis=(0, 2))
            signs = np.where(slopes.sum(axis=(0, 2)) < 0, -sizes, sizes)
            least = np.minimum(np.abs(low), np.abs(high)).min(axis=(0, 2))
            yield _Effect(found.signed * signs, found.absolute * sizes, found.largest * sizes, least)
    if nodes.dimension and not program.is_polynomial and own and set(own) != {symbols.TIME}:
        datum = ElementDatum(nodes, None, [fields[symbol][-1] for symbol in own], program)
        if found := surveyed(datum, np.nan_to_num(np.broadcast_to(fields(term)[-1], shape[1:]))):
            yield _Effect(
                found.signed, found.absolute, found.largest, np.minimum(np.abs(found.low), np.abs(found.high))
            )


def _extreme_times(found: Trajectory) -> np.ndarray:
    """Those at which the factors in time alone are least and largest. A pulse may be over by any frame."""
    parts, times = [term for *_, term in _terms(found.level, found.discrete.form)], set()
    for part in parts:
        if (own := symbols_of(part)) == {symbols.TIME} and isinstance(part, sympy.Expr):
            values = np.nan_to_num(evaluated(part, {symbols.TIME: found.moments}))
            times |= {found.moments[values.argmin()], found.moments[values.argmax()]}
        elif symbols.TIME in own:
            parts += [inner for inner in part.args if inner not in parts]
    return np.array(sorted(times))


@np.errstate(all="ignore")
def oscillation(found: Approximation) -> np.ndarray:
    """(E,): each element's share. For a field the largest is the effect of them all, and for eigenvalues the
    sum.
    """
    discrete, space, level = found.discrete, found.level.space, found.level
    eigen, until = isinstance(found, Eigenpairs), float(found.times[-1])
    frames = np.unique(
        np.linspace(len(found.states) - 1, 0, min(calibration.STATES, len(found.states))).astype(int)
    )
    times = found.times[frames * (not eigen)][: 1 if eigen else None]
    if isinstance(found, Trajectory):
        times = np.append(extra := _extreme_times(found), times)
        frames = np.append(np.searchsorted(found.times, extra).clip(max=frames[-1]), frames)
    states = np.abs(found.states).max(axis=0, keepdims=True) if eigen else found.states[frames]
    rates = None if found.rates is None else found.rates[frames]
    fields = discrete.fields(states, rates, times)
    if isinstance(found, Eigenpairs):
        for own in fields.values():
            own[symbols.EIGENVALUE] = np.full((1, 1, 1), found.magnitude)
    loads, lengths = _Loads(found), np.maximum(level.mesh.extents.max(axis=1), np.finfo(float).tiny)
    local, dipoles, d = np.zeros(len(lengths)), np.zeros(len(lengths)), space.element.dimension
    ranges = np.ptp(
        found.states[..., : space.inner].real.reshape(*found.states.shape[:2], *space.areas.shape), axis=3
    ).max(axis=0)
    for role, k, j, nodes, term in _terms(level, discrete.form):
        for effect in _effects(term, fields[nodes.boundary], until):
            row, sizes = discrete.form.rows[k], effect.absolute if nodes.dimension == 1 else effect.bound
            a = sum(
                (np.abs(fields[None](own)[-1]).mean(axis=1) for own in row.diffusion.values()), 0 * lengths
            )
            if role == "load" and eigen:
                np.add.at(
                    local,
                    nodes.elements,
                    sizes * states[0, k, nodes.unknowns].reshape(len(sizes), -1).max(axis=1),
                )
            elif role == "load":
                loads.add(k, nodes, effect.signed, sizes)
                if nodes.boundary is None:
                    c = fields[None].derivative(term, symbols.value(k))
                    damping = (
                        found.reaction
                        + (0 if c is None else np.abs(c[-1]).min(axis=1))
                        + a * (level.order / lengths) ** 2
                    )
                    nearby = effect.largest / np.where(damping > 0, damping, np.inf)
                    # On a surface Green's function has only a logarithm, unless the element is a thin tube.
                    resistance = calibration.QUADRATURE / (a * space.conductances.min(axis=1).clip(max=1))
                    most = effect.absolute * resistance if d == 2 else np.inf
                    local += np.fmin(nearby, most)
            elif role == "value":
                np.maximum.at(local, nodes.elements, effect.largest)
            elif role == "integrand":
                np.add.at(
                    dipoles, nodes.elements, sizes / nodes.weights.sum() * lengths[nodes.elements] ** (d - 1)
                )
            elif eigen:
                local += (
                    sizes
                    * (ranges[j] / lengths) ** 2
                    * np.maximum(a / np.maximum(effect.least, 1e-16 * a), 1)
                )
            elif role == "flux":
                dipoles += sizes / np.where(a > 0, a, 1)
            else:
                dipoles += (
                    sizes * ranges[j] / lengths / np.maximum(effect.least, 1e-16 * a + np.finfo(float).tiny)
                )
    for exact in _manufactured(discrete.form):
        if missed := _deviation(level.quadratures[None], exact, until):
            local += missed.largest
    if isinstance(found, Trajectory):
        local += _of_initial_values(found, loads, lengths)
    if eigen:
        return calibration.QUADRATURE * local * (_net(local) if d == 2 else 1)
    near = dipoles / lengths ** (d - 1)
    far = dipoles * (
        dipoles.sum() * (_net(dipoles) if d == 2 else 1) / level.piece.size ** (d - 1) / (dipoles.max() or 1)
    )
    return local + np.maximum(near, far) + loads.response()


class _Loads:
    """Errors in the integrals of the sources and fluxes. Their effect takes a solve."""

    def __init__(self, found: Approximation) -> None:
        self.found, self.loads = found, np.zeros((2, *found.discrete.shape))
        self.shares = np.zeros(len(found.level.space.areas))

    def add(self, k: int, nodes: Quadrature, signed: np.ndarray, sizes: np.ndarray) -> None:
        spread = nodes.weights / np.maximum(nodes.weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        both = np.array([signed, sizes * (_net(sizes) if nodes.dimension == 2 else 1)])
        self.loads[:, k, nodes.unknowns] += (both[:, :, None] * spread).reshape(2, -1)
        np.add.at(self.shares, nodes.elements, sizes)

    def response(self) -> np.ndarray:
        if not self.shares.any() or not self.found.response:
            return self.shares
        effect = np.abs(self.found.response(self.loads)[:, self.found.discrete.shown]).max()
        return calibration.QUADRATURE * effect * self.shares / self.shares.max()


def _of_initial_values(found: Trajectory, loads: _Loads, lengths: np.ndarray) -> np.ndarray:
    """They are projected, so only what that projection has missed counts.

    It acts as a source over the time.
    """
    discrete, nodes, local = found.discrete, found.level.quadratures[None], 0 * lengths
    fields = discrete.fields(None, None, [0])[None]
    for k, start in enumerate(discrete.form.starts):
        for symbol in compiled(start)[1]:
            if (formula := discrete.form.data.get(symbol)) and (own := _deviation(nodes, formula, 0)):
                factor = (fields.derivative(start, symbol)[0] + 0 * nodes.weights).mean(axis=1)  # type: ignore[index]
                projection = found.start[k, : discrete.inner].reshape(own.nodal.shape)
                taken = ((projection - fields(start)[0]) * nodes.weights).sum(axis=1)
                # It integrates better than the survey, but only a feature that has left it rough.
                seen = last_terms(projection, found.level.order, nodes.dimension).sum(
                    axis=1
                ) * nodes.weights.sum(axis=1)
                missed = np.abs(own.signed * factor - taken) - np.minimum(own.doubt * np.abs(factor), seen)
                loads.add(k, nodes, 0 * missed, found.reaction * missed.clip(0))
                if not discrete.form.rows[k].diffusion:
                    local += own.largest * np.abs(factor)
    return local


def _net(sizes: np.ndarray) -> float:
    """The share that is left of errors whose signs are as if random."""
    return min(1.0, calibration.SPREAD * float(np.linalg.norm(sizes) / (sizes.sum() or 1)))


def _check_bounded(nodes: Quadrature, formula: Formula, found: Deviation) -> None:
    """No mesh resolves a pole. Close in on the largest value: a peak levels off, and a pole does not."""
    peaks, size = np.maximum(np.abs(found.low), np.abs(found.high)), nodes.level.piece.size
    owner = np.array([peaks.argmax()])
    if peaks.max() < SPIKE * np.median(np.abs(found.nodal)):
        return
    datum, cell, before, width = (
        ElementDatum(nodes, formula, []),
        Boxes.whole(owner, nodes.dimension),
        np.inf,
        np.inf,
    )
    places = np.linspace(0, 1, 9)
    while width > calibration.NEAR_POLE / 10 * size and cell.widths.max() > calibration.FINEST_HIDDEN:
        values = np.nan_to_num(np.abs(datum.values(cell, True, places)[0]), posinf=0)
        points = nodes.located(owner, cell.grids(places))[0][0]
        centre = cell.lows + cell.widths * places[list(np.unravel_index(values.argmax(), values.shape))]
        cell = Boxes(owner, np.clip(centre - cell.widths / 4, 0, 1 - cell.widths / 2), cell.widths / 2)
        width, now = np.ptp(points, axis=0).max(), np.median(values)
        before = now if width > 10 * calibration.NEAR_POLE * size else before
    # On a surface, a pole at a single point may be of one order more and still be integrable.
    afar = np.linalg.norm(points - points[values.argmax()], axis=1) > width / 4
    isolated = nodes.dimension == 2 and values.ravel()[afar].max(initial=0) < SPIKE * now
    if now > GROWTH * (100 if isolated else 1) * before > 0:
        where = place(np.round(nodes.level.piece.origin + points[values.argmax()], 5 - int(np.log10(size))))
        raise InputError(f"{formula.name} is not finite near {where}: it grows without bound")
