"""Boundary equations as conditions on rows.

An equation without dn replaces a row. One with dn is solved for it, which gives a row's flux. Where that
cannot be done, dn(u) becomes an unknown on the boundary: a Lagrange multiplier, which the equation fixes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from nagpde.reduction.calculus import outward
from nagpde.reduction.complexes import Complex
from nagpde.reduction.elimination import coefficients, solved
from nagpde.reduction.system import BARRED, BalanceSystem, matching
from nagpde.text.tree import Place


@dataclass(frozen=True, eq=False)
class Given:
    """What is to vanish, in the values, the slopes along the boundary and the outward derivatives."""

    expression: Complex
    place: Place
    boundary: int | None = None


@dataclass(frozen=True)
class Imposed:
    expression: Complex
    essential: bool


class Boundary:
    """The conditions on one boundary. `multipliers` are shared with the others, and grow as needed."""

    def __init__(
        self, system: BalanceSystem, number: int, given: Sequence[Given], multipliers: dict[int, int]
    ) -> None:
        self.system, self.calculus, self.unknowns = system, system.calculus, system.unknowns
        self.number, self.multipliers = number, multipliers
        self.chosen = self._chosen(given)
        self._check_count()
        self.derivatives: dict[sympy.Symbol, sympy.Expr] = {}  # the outward ones that the conditions give
        self.imposed: dict[int, Imposed] = {}
        self._impose()

    def _natural(self, own: Given) -> set[int]:
        return self.system.holds(["dn"], *own.expression.parts)

    def _costs(self, own: Given, has_split: bool) -> list[float]:
        system, unknowns = self.system, self.unknowns
        if natural := self._natural(own):
            return [0 if j in natural else BARRED for j in system.principal.values()]
        present = system.holds(["u"], *own.expression.parts)
        hidden = present - set(system.principal.values())  # each may stand behind an unknown that diffuses
        present |= {k for k, (z, _) in unknowns.definitions.items() if hidden & system.holds(["u"], *z.parts)}
        # Two equations such as lap(u) = v and lap(v) = f are one of order four, which takes two on u.
        split = {j for k in present if has_split and (j := system.defined_by(k)) is not None}
        return [
            0 if k in present else 1 if j in present or k in split else BARRED
            for k, j in system.principal.items()
        ]

    def _matched(self, given: Sequence[Given], has_split: bool = True) -> dict[int, Given] | None:
        """A row for each. Those without dn must also be independent: one for each unknown that they hold."""
        rows = list(self.system.principal)
        if not given or len(given) > len(rows):
            return None if given else {}
        costs = np.array([self._costs(own, has_split) for own in given])
        essential = np.where(costs > 0, BARRED, 0)[[not self._natural(own) for own in given]]
        for own in (essential, costs):
            if len(own) and own[np.arange(len(own)), columns := matching(own)].max() >= BARRED:
                return None
        return {rows[column]: own for column, own in zip(columns, given)}

    def _chosen(self, given: Sequence[Given]) -> dict[int, Given]:
        """Those without a number fill what the others leave open."""
        named, general = ([own for own in given if own.boundary == k] for k in (self.number, None))
        for group in (named, general):
            for count, own in enumerate(group, 1):
                if self._matched(group[:count]) is None:
                    raise own.place.error(self._surplus(own))
        for own in general if named else ():
            named += [own] * (self._matched([*named, own], has_split=False) is not None)
        return self._matched(named or general) or {}

    def _surplus(self, own: Given) -> str:
        if not self.system.holds(["u", "dn"], *own.expression.parts):
            return "this condition holds no unknown"
        if self._matched([own]) is None:
            return "this condition is on an unknown that does not diffuse, and takes none"
        return "one boundary condition too many: an equation of order two takes one, and of order four two"

    def _check_count(self) -> None:
        for pair in self.system.partners.items():
            if len(own := [self.chosen[k] for k in pair if k in self.chosen]) == 1:
                where = f"boundary {self.number}" if self.number else "the boundary"
                raise own[0].place.error(
                    f"an equation of order four needs two conditions, and {where} has one"
                )

    def _outward(self, unknown: int) -> list[sympy.Symbol]:
        return [outward(k) for k in self.unknowns.parts(unknown)]

    def _parts(self, z: Complex) -> Sequence[sympy.Expr]:
        return z.parts[: len(self.unknowns.units)]

    def _impose(self) -> None:
        system, calculus, graph = self.system, self.calculus, self.calculus.graph
        fluxes = {k: calculus.on_boundary(calculus.outward(row.flux)) for k, row in enumerate(system.rows)}
        passing = {k: calculus.outward(row.known) for k, row in enumerate(system.rows)}
        self.imposed = {k: Imposed(flux, False) for k, flux in passing.items() if flux}
        # What each row says: its condition, or that its flux vanishes.
        says = {k: fluxes[k] - passing[k] for k in system.principal}
        says |= {k: own.expression for k, own in self.chosen.items()}
        natural = [k for k, own in self.chosen.items() if self._natural(own)]
        self.imposed |= {k: Imposed(says[k], True) for k in self.chosen if k not in natural}
        among = [own for j in range(len(system.rows)) for own in self._outward(j)]
        waiting, done = list(natural), set()
        while waiting:
            done.add(k := waiting.pop(0))
            own = self._outward(system.principal[k])
            parts = self._parts(calculus.put(says[k], self.derivatives))
            is_linear = all(coefficients(graph, part, among) is not None for part in parts)
            new = solved(graph, parts, [*own, *among]) if is_linear else {}
            if len(new) < len(own):
                new = self._multiplier(system.principal[k], says[k])
                natural += [k] * (k not in natural)
            self._learn(new)
            if not waiting:  # a flux may hold the outward derivative of another unknown
                left = [fluxes[j] for j in natural] + [own.expression for own in self.imposed.values()]
                free = system.holds(
                    ["dn"], *(part for z in left for part in calculus.put(z, self.derivatives).parts)
                )
                waiting = [
                    j for j, principal in system.principal.items() if principal in free and j not in done
                ]
                if not waiting and free:
                    self._through_time(free, next(iter(self.chosen.values())).place)
        self.imposed |= {k: Imposed(fluxes[k], False) for k in natural}
        self.imposed = {
            k: Imposed(calculus.put(own.expression, self.derivatives), own.essential)
            for k, own in self.imposed.items()
        }

    def _learn(self, new: dict[sympy.Symbol, sympy.Expr]) -> None:
        graph = self.calculus.graph
        self.derivatives = {
            own: graph.substituted(value, new) for own, value in self.derivatives.items()
        } | new

    def _multiplier(self, unknown: int, condition: Complex) -> dict[sympy.Symbol, sympy.Expr]:
        if unknown not in self.multipliers:
            self.multipliers[unknown] = self.unknowns.add(f"dn({self.unknowns.names[unknown]})")
        self.imposed[self.multipliers[unknown]] = Imposed(condition, True)
        return dict(zip(self._outward(unknown), self.unknowns.value(self.multipliers[unknown]).parts))

    def _through_time(self, free: set[int], place: Place) -> None:
        """dn(dt(u)) is the derivative in time of dn(u)."""
        for before, after in self.unknowns.velocities.items():
            if after in free and all(own in self.derivatives for own in self._outward(before)):
                z = Complex(*(self.derivatives[own] for own in self._outward(before)))
                self._learn(dict(zip(self._outward(after), self.calculus.rate(z, place).parts)))
                free.remove(after)
        if free:
            name = self.unknowns.names[min(free)]
            raise place.error(f"the flux also needs dn({name}), and no condition gives that")
