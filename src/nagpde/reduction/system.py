"""The balance laws of a problem, each paired with an unknown and given its sign."""

from collections.abc import Sequence

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from nagpde.forms import symbols
from nagpde.reduction.balances import Balance, balance_of
from nagpde.reduction.calculus import Calculus
from nagpde.reduction.complexes import IMAGINARY, UNIT, Complex
from nagpde.reduction.sampling import Sampler
from nagpde.reduction.vectors import Vector
from nagpde.text.tree import Place

BARRED = 1e6  # the cost of a pair that is made only for want of any other
ROUNDING = 1e-12  # of a coefficient, relative to its largest value


def matching(costs: np.ndarray) -> np.ndarray:
    """The column of each row, at the least total cost."""
    return min_weight_full_bipartite_matching(sparse.csr_array(costs + 1))[1]


class BalanceSystem:
    """`rows[k]` is paired with unknown k. `principal[k]` is the unknown whose gradient leads its flux."""

    def __init__(
        self,
        calculus: Calculus,
        sampler: Sampler,
        equations: Sequence[tuple[Complex, Place]],
        starts: Sequence[Complex],
    ) -> None:
        self.calculus, self.unknowns, self.sampler, self.starts = calculus, calculus.unknowns, sampler, starts
        own = self._balances(equations)
        principal = self._principal(own)
        paired = matching(np.array([self._costs(k, row, principal) for k, row in enumerate(own)]))
        self.rows = [own[k] for k in np.argsort(paired)]
        self.principal = {int(paired[k]): j for k, j in principal.items()}
        # The two rows of an equation of order four: its own, and the definition of the unknown in its flux.
        self.partners = {
            k: int(paired[j])
            for k, j in self.principal.items()
            if j in self.unknowns.definitions and j in principal and paired[j] != k
        }
        for k in sorted(range(len(own)), key=lambda k: k in self.partners.values()):
            self.rows[k] *= self._sign(k)
            self._check_direction(k)

    def _balances(self, equations: Sequence[tuple[Complex, Place]]) -> list[Balance]:
        """In the order of the unknowns that bring them. One may bring further unknowns."""
        calculus, unknowns, found = self.calculus, self.unknowns, list[Balance]()
        while len(found) < len(unknowns):
            if (k := len(found)) < len(equations):
                z, place = calculus.through_auxiliaries(equations[k][0]), equations[k][1]
            elif k in unknowns.definitions:
                z, place = unknowns.value(k) - unknowns.definitions[k][0], unknowns.definitions[k][1]
            else:
                before = next(j for j, own in unknowns.velocities.items() if own == k)
                z, place = unknowns.rate(before) - unknowns.value(k), equations[0][1]
            found.append(balance_of(calculus, self.sampler, z, place))
        return [
            row if k in unknowns.velocities.values() else self._with_velocities(row)
            for k, row in enumerate(found)
        ]

    def _with_velocities(self, row: Balance) -> Balance:
        unknowns = self.unknowns
        values = {
            symbols.rate(a): symbols.value(b)
            for k, j in unknowns.velocities.items()
            for a, b in zip(unknowns.parts(k), unknowns.parts(j))
        }
        return Balance(row.flux, self.calculus.put(row.source, values), row.place, row.known, row.impulses)

    def holds(self, kinds: Sequence[str], *expressions: sympy.Expr) -> set[int]:
        """The unknowns that have a symbol of these kinds in them."""
        return set(map(self.unknowns.owner, self.calculus.graph.of_kind(kinds, *expressions)))

    def diffusing(self, flux: Vector) -> set[int]:
        return {k // len(self.unknowns.units) for k, _ in flux.gradients}

    def diffusion(self, row: Balance, unknown: int) -> Complex:
        return dict(row.flux.gradients).get(self.unknowns.parts(unknown)[0], Complex())

    def defined_by(self, k: int) -> int | None:
        """The unknown that the divergence of this row's flux is a multiple of, if there is one."""
        present = self.holds(["u", "rate", "slope"], *self.rows[k].source.parts)
        return (
            present.pop()
            if len(present) == 1 and not self.holds(["rate"], *self.rows[k].source.parts)
            else None
        )

    def _principal(self, rows: Sequence[Balance]) -> dict[int, int]:
        """An auxiliary unknown in a flux brings the highest order, and so comes first."""
        unknowns, costs = self.unknowns, np.full((len(rows), len(rows)), BARRED)
        for k, row in enumerate(rows):
            timed = self.holds(["rate"], *row.source.parts)
            for j in self.diffusing(row.flux):
                is_own = not timed.isdisjoint(unknowns.chain(j))
                costs[k, j] = 0 if j in unknowns.definitions else 2 if is_own else 4 + (j != k)
                costs[k, j] += 8 * (j in unknowns.velocities.values())
        return {k: int(j) for k, j in enumerate(matching(costs)) if costs[k, j] < BARRED}

    def _costs(self, k: int, row: Balance, principal: dict[int, int]) -> np.ndarray:
        """An essential condition replaces a flux, so the unknowns that diffuse get the rows that have one."""
        timed, present = self.holds(["rate"], *row.source.parts), self.holds(["u"], *row.source.parts)
        return np.array(
            [
                BARRED * ((k in principal) != (j in principal.values()))
                + 64 * timed.isdisjoint(self.unknowns.chain(j))
                + 16 * (j in self.unknowns.definitions and j != k)
                + 4 * (principal.get(k) != j)
                + 2 * (j not in present)
                + (j != k)
                for j in range(len(self.unknowns))
            ]
        )

    def _inertia(self, k: int) -> Complex:
        """The coefficient of the highest derivative in time of the row's own unknown."""
        source = self.rows[k].source
        chain = next(own for j in range(len(self.rows)) if k in (own := self.unknowns.chain(j)))
        rates = (self.calculus.partial(source, self.unknowns.rate(j).real) for j in reversed(chain))
        return next(filter(None, rates), Complex())

    def _leading(self, k: int) -> Complex:
        """The coefficient that is positive in an elliptic row: of -lap(u), or of lap(lap(u))."""
        if k not in self.principal:
            return Complex()
        found = self.diffusion(self.rows[k], j := self.principal[k])
        if k in self.partners:
            definition = self.rows[self.partners[k]]
            own = self.calculus.partial(definition.source, self.unknowns.value(j).real, True)
            found *= -self.diffusion(definition, self.principal[self.partners[k]]) * own.conjugate()
        return found

    def _sign(self, k: int) -> Complex:
        """A power of I. A row of order four and its partner get diffusions of one sign, as symmetry needs."""
        row, calculus = self.rows[k], self.calculus
        if (other := next((j for j, own in self.partners.items() if own == k), None)) is not None:
            own, partner = (self.diffusion(self.rows[j], self.principal[j]) for j in (k, other))
            deciding = own * partner.conjugate()
        else:
            others = [*calculus.graph.of_kind(["rate"], *row.source.parts), self.unknowns.value(k).real]
            lower = (calculus.partial(row.source, own, True) for own in others)
            deciding = self._inertia(k) or self._leading(k) or next(filter(None, lower), UNIT)
        values = self.sampler(deciding, self.starts)
        mean = np.mean(values / np.maximum(np.abs(values), np.finfo(float).tiny))
        turns = [(UNIT, 1), (-UNIT, -1), (IMAGINARY, 1j), (-IMAGINARY, -1j)][: 2 * len(self.unknowns.units)]
        return max(turns, key=lambda turn: (turn[1] * mean).real)[0]

    def _check_direction(self, k: int) -> None:
        """Where the row alone decides it. The solver checks the rest, which depends on the solution."""
        row, inertia = self.rows[k], self._inertia(k)
        is_alone = self.principal.get(k) == k and self.diffusing(row.flux) == {k}
        if not (is_alone or self.principal.get(self.partners.get(k, -1)) == k):
            return
        leading = self._leading(k) * (inertia or UNIT).conjugate()
        if not self.calculus.is_known(*leading.parts) or "lambda" in self.calculus.kinds(*leading.parts):
            return
        values = self.sampler(leading)
        if values.real.min() < -ROUNDING * np.abs(values).max() and (inertia or not values.imag.any()):
            where = "" if values.real.max() <= 0 else " on a part of the shape"
            term = "of order four " * (k in self.partners)
            raise row.place.error(f"the diffusion {term}runs backwards{where}, so the problem is ill-posed")
