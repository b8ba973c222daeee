"""A box that holds a shape, by propagating intervals forwards and backwards through its formulas.

Bounds are kept for every linear form that occurs, so a turned shape is bounded as a straight one is. Linear
programs turn those into bounds of the coordinates.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use
import sympy

from nagpde.algebra.terms import Terms
from nagpde.decomposition.implicit.functions import (
    Hyp0F1,
    elementary,
    is_monomial,
    tamed,
    terms_of,
)
from nagpde.decomposition.implicit.polynomials import least_on_cube
from nagpde.decomposition.implicit.spherical import Bounded
from nagpde.formulas.intervals import DOMAINS, EVERYTHING, Interval, enclosed
from nagpde.text import Equations
from nagpde.text.logic import Atom, Logic

ROUNDS = 8
SEMIDEFINITE = 1e-12  # of the largest eigenvalue: a smaller one is the rounding of zero
DISTANCES = 2.0 ** np.arange(-40, 333, 4)  # at which half-spaces are tried for being empty
_INVERSES = {"exp": "log", "log": "exp", "sinh": "asinh", "asinh": "sinh", "tanh": "atanh", "cosh": "acosh"}

Form = tuple[float, ...]  # with 1 for its first largest coefficient
Known = dict[Form, Interval]


class Empty(Exception):
    """No point satisfies the constraints."""


class Quadric(NamedTuple):
    """sign * (least + a sum of squares), which is at least (form - middle)^2 / weight for each of `slabs`."""

    sign: int
    least: float
    slabs: list[tuple[Form, float, float]]


def bounding_box(system: Equations) -> tuple[np.ndarray, np.ndarray]:
    """Its lowest and highest corner, infinite where no bound was found. Raises Empty."""
    propagation = _Propagation(system)
    with np.errstate(all="ignore"):
        return propagation.box()


def _normalized(vector: np.ndarray) -> tuple[Form, float]:
    unit = float(vector[(np.abs(vector) > (1 - SEMIDEFINITE) * np.abs(vector).max()).argmax()])
    return tuple((vector / unit).round(14).tolist()), unit


class _Propagation:
    def __init__(self, system: Equations) -> None:
        self.system, self.n = system, len(system.variables)
        self.axes: list[Form] = list(map(tuple, np.eye(self.n).tolist()))
        self.terms, self.linear, self.quadric = cache(self._terms), cache(self._linear), cache(self._quadric)
        self.parts, self.least = cache(self._parts), cache(self._least)

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        known: Known = dict.fromkeys(self.axes, EVERYTHING)
        for step in range(ROUNDS + self.n):
            self._hold(self.system.condition, known)
            if not self._is_bounded(known):
                self._solve(known)
            if not self._is_bounded(known) and step > 1:
                self._shave(known)
            if self._is_bounded(known):
                break
        low, high = np.array([(known[axis].low, known[axis].high) for axis in self.axes], float).T
        return low, high

    def _is_bounded(self, known: Known) -> bool:
        return all(np.isfinite(known[axis].width) for axis in self.axes)

    def _constraint(self, atom: Atom) -> tuple[sympy.Expr, Interval]:
        listed = self.system.expressions if atom.is_equation else self.system.inequalities
        return listed[atom.number - 1], Interval(0.0, 0.0 if atom.is_equation else np.inf)

    def _hold(self, logic: Logic, known: Known) -> None:
        if isinstance(logic, Atom):
            self._backward(*self._constraint(logic), known)
        elif logic.word == "and":
            for part in logic.parts:
                self._hold(part, known)
        else:
            cases = []
            for part in logic.parts:
                try:
                    self._hold(part, own := dict(known))
                    self._solve(own)
                    cases.append(own)
                except Empty:
                    continue
            if not cases:
                raise Empty
            for form in set(cases[0]).intersection(*cases):
                known[form] = Interval(min(c[form].low for c in cases), max(c[form].high for c in cases))

    def _fails(self, logic: Logic, known: Known) -> np.ndarray:
        if isinstance(logic, Atom):
            node, target = self._constraint(logic)
            return np.broadcast_to((self._forward(node, known, {}) & target).width < 0, DISTANCES.shape)
        failures = [self._fails(part, known) for part in logic.parts]
        combine = np.logical_or if logic.word == "and" else np.logical_and
        return combine.reduce(np.array(failures, bool).reshape(-1, len(DISTANCES)))

    def _shave(self, known: Known) -> None:
        """Cut off half-spaces. That bounds a sum of bumps, no one of which bounds the shape."""
        for axis in self.axes:
            for way in (1, -1):
                beyond = Interval(DISTANCES, np.inf) * way & known[axis]
                if (empty := self._fails(self.system.condition, known | {axis: beyond})).any():
                    self._narrow(axis, Interval(-np.inf, DISTANCES[empty.argmax()]) * way, known)

    def _solve(self, known: Known) -> None:
        rows = [(way * np.array(f), (v * way).high) for f, v in known.items() for way in (1, -1)]
        rows = [(form, end) for form, end in rows if np.isfinite(end)]
        if not any(np.count_nonzero(form) > 1 for form, _ in rows):
            return
        matrix, ends = map(np.array, zip(*rows))
        middle = np.linalg.lstsq(matrix, ends, rcond=None)[0]
        unit = np.abs(ends - matrix @ middle).max() or 1.0
        for axis in self.axes:
            for way in (1, -1):
                aim = -way * np.array(axis)
                found = scipy.optimize.linprog(
                    aim, matrix, (ends - matrix @ middle) / unit, bounds=(None, None)
                )
                if found.status == 0:
                    end = -aim @ middle + unit * (1e-6 * (1 + abs(found.fun)) - found.fun)
                    self._narrow(axis, Interval(-np.inf, end) * way, known)

    def _narrow(self, form: Form, target: Interval, known: Known) -> None:
        known[form] = known.get(form, EVERYTHING) & target
        if known[form].width < 0:
            raise Empty

    def _terms(self, node: sympy.Expr) -> Terms | None:
        if node.is_number or not node.is_polynomial():
            return None
        is_flat = all(map(is_monomial, sympy.Add.make_args(node)))
        return terms_of(node if is_flat else sympy.expand(node), self.system.variables)

    def _linear(self, node: sympy.Expr) -> tuple[Form, float, float] | None:
        """It is factor * form + constant."""
        if not (terms := self.terms(node)) or max(map(sum, terms)) != 1:
            return None
        slopes = np.array([float(terms.get(tuple(map(int, axis)), 0)) for axis in self.axes])
        return *_normalized(slopes), float(terms.get((0,) * self.n, 0))

    def _quadric(self, node: sympy.Expr) -> Quadric | None:
        if not (terms := self.terms(node)) or max(map(sum, terms)) != 2:
            return None
        whole = np.zeros((self.n + 1, self.n + 1))
        for monomial, c in terms.items():
            i, j = np.repeat(np.arange(self.n + 1), [*monomial, 2 - sum(monomial)])
            whole[i, j] += float(c) / 2
            whole[j, i] += float(c) / 2
        sign = 1 if np.trace(whole[:-1, :-1]) > 0 else -1
        matrix, slopes, constant = sign * whole[:-1, :-1], sign * whole[-1, :-1], sign * whole[-1, -1]
        values, vectors = np.linalg.eigh(matrix)
        flat = vectors[:, values < SEMIDEFINITE * values.max()]
        if (
            values.min() < -SEMIDEFINITE * values.max()
            or (abs(slopes @ flat) > SEMIDEFINITE * abs(slopes).max()).any()
        ):
            return None
        inverse = np.linalg.pinv(matrix, SEMIDEFINITE, hermitian=True)
        centre, slabs = -inverse @ slopes, []
        for vector in [*np.eye(self.n), *vectors.T]:
            if np.abs(vector @ flat).max(initial=0) < SEMIDEFINITE:
                form = np.array(_normalized(vector)[0])
                slabs.append((tuple(form.tolist()), form @ centre, form @ inverse @ form))
        return Quadric(sign, constant + slopes @ centre - SEMIDEFINITE * abs(constant), slabs)

    def _parts(self, node: sympy.Expr) -> list[sympy.Expr]:
        """The terms of a sum. Its polynomial ones stay together, and then its linear ones."""
        for belongs in (lambda t: bool(t.is_polynomial()), lambda t: t.is_number or bool(self.linear(t))):
            together, rest = sympy.sift(node.args, belongs, binary=True)
            if rest and together:
                return [sympy.Add(*together), *rest]
        return list(node.args)

    def _forward(self, node: sympy.Expr, known: Known, seen: dict[sympy.Expr, Interval]) -> Interval:
        if node not in seen:
            seen[node] = self._range(node, known, seen)
        return seen[node]

    def _range(self, node: sympy.Expr, known: Known, seen: dict[sympy.Expr, Interval]) -> Interval:
        if node.is_number:
            return Interval.rounded(float(node), float(node))
        if linear := self.linear(node):
            return self._of_form(linear[0], known) * linear[1] + linear[2]
        if (plain := self._plain(node)) is not node:
            return self._forward(plain, known, seen)
        if isinstance(node, Bounded):
            return Interval(-float(node.args[1]), float(node.args[1]))
        parts = [self._forward(own, known, seen) for own in (self.parts(node) if node.is_Add else node.args)]
        if node.is_Add or node.is_Mul:
            found = reduce(add if node.is_Add else mul, parts)
            if node.is_Add and (quadric := self.quadric(node)):
                squares = [(self._of_form(f, known) - m).mignitude ** 2 / w for f, m, w in quadric.slabs]
                found &= Interval(quadric.least + reduce(np.maximum, squares), np.inf) * quadric.sign
            return found
        if isinstance(node, Hyp0F1):
            return Interval(-1.0, 1.0)
        if node.is_Pow:
            return parts[0] ** float(node.exp)
        if isinstance(node, sympy.Max | sympy.Min):
            pick = np.maximum if isinstance(node, sympy.Max) else np.minimum
            return Interval(reduce(pick, [p.low for p in parts]), reduce(pick, [p.high for p in parts]))
        return Interval.rounded(-np.pi, np.pi) if len(parts) == 2 else enclosed(type(node).__name__, parts[0])

    def _plain(self, node: sympy.Expr) -> sympy.Expr:
        """Itself, unless it is a function that `elementary` writes in others."""
        is_odd_root = node.is_Pow and node.exp.is_Rational and node.exp.q % 2 and node.exp.q > 1
        if is_odd_root and isinstance(node.base, sympy.Abs):
            return node
        is_ratio = isinstance(node, sympy.tan | sympy.cot | sympy.sec | sympy.csc)
        if (smooth := tamed(node)) is not None:
            return smooth
        return (
            elementary(node) if is_ratio or is_odd_root or (node.is_Pow and not node.exp.is_number) else node
        )

    def _of_form(self, form: Form, known: Known) -> Interval:
        natural = reduce(add, (known[axis] * c for axis, c in zip(self.axes, form) if c))
        return natural & known.get(form, EVERYTHING)

    def _backward(
        self, node: sympy.Expr, target: Interval, known: Known, seen: dict[sympy.Expr, Interval] | None = None
    ) -> None:
        seen = {} if seen is None else seen
        node, possible = self._plain(node), self._forward(node, known, seen)
        if (target & possible).width < 0:
            raise Empty
        is_slack = target.low <= possible.low and target.high >= possible.high
        # What is no polynomial may have a domain.
        if node.is_number or isinstance(node, Bounded) or (is_slack and node.is_polynomial()):
            return
        if linear := self.linear(node):
            return self._narrow(linear[0], (target - linear[2]) * (1 / linear[1]), known)
        parts = self.parts(node) if node.is_Add else node.args
        ranges = [self._forward(part, known, seen) for part in parts]
        if node.is_Add and self.terms(node):
            self._definite(node, target, known)
        for part, own in zip(parts, _preimages(node, target & possible, ranges)):
            self._backward(part, own, known, seen)

    def _definite(self, node: sympy.Expr, target: Interval, known: Known) -> None:
        """A polynomial whose terms of the highest degree keep their sign grows in every direction."""
        if quadric := self.quadric(node):
            for form, middle, weight in quadric.slabs:
                reach = np.sqrt(max((target * quadric.sign).high - quadric.least, 0) * weight)
                self._narrow(form, Interval(-reach, reach) + middle, known)
            return
        terms = self.terms(node) or {}
        free = tuple(
            k for k, axis in enumerate(self.axes) if np.isinf(known[axis].width) and any(m[k] for m in terms)
        )
        for sign in (1, -1) if free else ():
            if np.isfinite(limit := (target * sign).high) and (least := self.least(node, free, sign)):
                sizes = {0: abs(limit)}
                for monomial, c in terms.items():
                    fixed = [
                        known[self.axes[k]].magnitude ** e for k, e in enumerate(monomial) if k not in free
                    ]
                    degree = sum(monomial[k] for k in free)
                    sizes[degree] = sizes.get(degree, 0) + abs(float(c)) * math.prod(fixed)
                top = max(sizes)  # Fujiwara's bound on the roots
                reach = 2 * max((size / least) ** (1 / (top - k)) for k, size in sizes.items() if k < top)
                for k in free:
                    self._narrow(self.axes[k], Interval(-reach, reach), known)

    def _least(self, node: sympy.Expr, free: Sequence[int], sign: int) -> float:
        terms = self.terms(node) or {}
        degrees = {m: sum(m[k] for k in free) for m in terms}
        top = max(degrees.values())
        form = {m: sign * c for m, c in terms.items() if degrees[m] == top}
        return 0.0 if top % 2 or any(sum(m) > top for m in form) else least_on_cube(form, self.n, free)


def _preimages(node: sympy.Expr, target: Interval, ranges: Sequence[Interval]) -> list[Interval]:
    """What each argument must lie in."""
    if node.is_Add or node.is_Mul:
        combine, before, after = add if node.is_Add else mul, [Interval.of(1.0 * bool(node.is_Mul))], []
        for own in ranges[:-1]:
            before.append(combine(before[-1], own))
        rest = before[0]
        for own, earlier in zip(ranges[::-1], before[::-1]):
            others = combine(earlier, rest)
            quotient = EVERYTHING if others.sign == 0 and target.sign == 0 else target * (1 / others)
            after.append(target - others if node.is_Add else quotient)
            rest = combine(rest, own)
        return after[::-1]
    name = type(node).__name__
    if node.is_Pow:
        size = abs(target) ** (1 / float(node.exp))
        if node.exp.is_odd:
            return [size * target.sign if target.sign else Interval(-size.high, size.high)]
        return [Interval(-size.high, size.high) if node.exp.is_even else size]
    if name in ("Max", "Min"):
        return [Interval(-np.inf, target.high) if name == "Max" else Interval(target.low, np.inf)] * len(
            ranges
        )
    if name in ("Abs", "cosh"):
        reach = target.high if name == "Abs" else enclosed("acosh", target).high
        return [Interval(-reach, reach)]
    if name in _INVERSES:
        return [enclosed(_INVERSES[name], target)]
    return [Interval(*DOMAINS[name])] if name in DOMAINS else []
