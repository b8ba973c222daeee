"""Roots, absolute values, maxima, minima and reciprocals as further variables, and their elimination."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import flint
import sympy

from nagpde.algebra.ring import Poly, Ring, irreducible_factors, polynomials
from nagpde.errors import BeyondAlgebra

MAX_NORM_DEGREE = 64  # in all factors together; each square root or abs may double the degree
MANY_TERMS = 2000  # beyond which a norm is too dear to compute in the hope that roots will cancel
# The generator is known to 200 digits. Both are relative to the largest coefficient.
ROUNDING, MARGIN = flint.fmpq(1, 10**180), flint.fmpq(1, 10**120)

Kind = Literal["root", "abs", "max", "min", "reciprocal"]


@dataclass(frozen=True, eq=False)
class Adjunction:
    """A variable that is a function of polynomials in the variables before it."""

    kind: Kind
    order: int  # the number of its branches
    arguments: Sequence[Poly]

    @property
    def argument(self) -> Poly:
        (only,) = self.arguments
        return only

    @property
    def is_extreme(self) -> bool:
        return self.kind in ("max", "min")

    @property
    def is_signed(self) -> bool:
        """Whether it may be negative."""
        return self.is_extreme or self.order % 2 == 1


@dataclass(frozen=True, eq=False)
class Tower:
    """`extended` has the variables of `ring`, and then one for each step."""

    ring: Ring
    extended: Ring
    steps: Sequence[Adjunction]

    @classmethod
    def of(cls, expressions: Sequence[sympy.Expr], variables: Sequence[str]) -> tuple[Tower, list[Poly]]:
        """Also the expressions, as polynomials of the extended ring."""
        orders: dict[sympy.Expr, int] = {}
        for power in set().union(*(e.atoms(sympy.Pow) for e in expressions)):
            if power.base.free_symbols:
                orders[power.base] = math.lcm(orders.get(power.base, 1), power.exp.q)
        symbols: dict[tuple[Kind, int, tuple[sympy.Expr, ...]], sympy.Symbol] = {}

        def step(kind: Kind, order: int, *arguments: sympy.Expr) -> sympy.Symbol:
            return symbols.setdefault((kind, order, arguments), sympy.Symbol(f"step {len(symbols)}"))

        def lifted(node: sympy.Expr) -> sympy.Expr:
            if not node.free_symbols or node.is_polynomial():
                return node
            if isinstance(node, sympy.Abs):
                return step("abs", 2, lifted(node.args[0]))
            if isinstance(node, sympy.Max | sympy.Min):
                kind: Kind = "max" if isinstance(node, sympy.Max) else "min"
                return step(kind, len(node.args), *map(lifted, node.args))
            if not node.is_Pow:
                return node.func(*map(lifted, node.args))
            base, exponent = lifted(node.base), node.exp
            if exponent.q > 1:
                # Roots of one radicand are powers of one root. An odd one must not inherit a domain.
                order = orders[node.base]
                order //= order & -order if exponent.q % 2 else 1
                base, exponent = step("root", order, base), exponent * order
            return (step("reciprocal", 1, base) if exponent < 0 else base) ** abs(exponent)

        tops = [lifted(e) for e in expressions]
        names = [*variables, *(symbol.name for symbol in symbols.values())]
        extended, polys = polynomials([*tops, *(a for _, _, arguments in symbols for a in arguments)], names)
        rest = iter(polys[len(tops) :])
        steps = [
            Adjunction(kind, order, [next(rest) for _ in arguments]) for kind, order, arguments in symbols
        ]
        ring = Ring(len(variables), extended.generator) if steps else extended
        return cls(ring, extended, steps), polys[: len(tops)]

    def used(self, poly: Poly) -> list[int]:
        """The steps that occur in it."""
        return [k for k, degree in enumerate(poly.degrees()[self.ring.n : -2]) if degree > 0]

    def needed(self, polys: Iterable[Poly]) -> set[int]:
        """The steps on which they depend."""
        direct = {k for poly in polys for k in self.used(poly)}
        return direct | self.needed(a for k in direct for a in self.steps[k].arguments) if direct else direct

    def limiting(self, polys: Iterable[Poly]) -> list[Poly]:
        """At whose zeros they may cease to have a value. abs, max, min and odd roots are continuous."""
        steps = [self.steps[k] for k in sorted(self.needed(polys))]
        return [s.argument for s in steps if s.kind == "reciprocal" or (s.kind == "root" and not s.is_signed)]

    def lowered(self, poly: Poly) -> Poly:
        """A polynomial without steps, in the user's ring."""
        n = self.ring.n
        return self.ring.context.from_dict({(*m[:n], *m[-2:]): c for m, c in poly.terms()})

    def sign(self, poly: Poly, strict: bool = True) -> int:
        """1 or -1 if it plainly has that sign wherever it has a value, and otherwise 0."""
        numeric = self.extended.numeric(poly)
        signed = [
            i for i in range(self.extended.n) if i < self.ring.n or self.steps[i - self.ring.n].is_signed
        ]
        return next((s for s in (1, -1) if _positive(s * numeric, signed, strict)), 0)

    def norm(self, poly: Poly) -> tuple[list[Poly], bool]:
        """The factors, free of steps, of the product of a polynomial over its branches.

        A branch that vanishes identically is passed over; the second result says whether one does.
        """
        needed = self.needed([poly])
        steps = [self.steps[k] for k in needed]
        poles = [f for step in steps if step.kind == "reciprocal" for f in self._factors(step.argument)]
        factors, degenerate = self._factors(poly), self.extended.reduce(poly) == 0
        for k in sorted(needed, reverse=True):
            found = []
            for factor in factors:
                if k not in self.used(factor):
                    found.append(factor)
                    continue
                for image in self._eliminated(factor, k):
                    degenerate |= self.extended.reduce(image) == 0
                    found += self._factors(image)
            factors = distinct(f for f in found if f not in poles)
            self._check(sum(map(self.extended.degree, factors)))
        return factors, degenerate

    def _factors(self, poly: Poly) -> list[Poly]:
        """Those that may vanish, monic."""
        if not self.extended.degree(self.extended.reduce(poly)):
            return []
        kinds = "".join(str(int(self.steps[k].is_signed)) for k in self.used(poly))
        found = self.extended.remembered(
            f"factors that may vanish, given {kinds}",
            [poly],
            lambda: tuple(f / f.leading_coefficient() for f in irreducible_factors(poly) if not self.sign(f)),
        )
        return list(found)

    def _check(self, degree: int) -> None:
        if degree > MAX_NORM_DEGREE:
            raise BeyondAlgebra(
                "clearing the roots, abs, max, min and quotients gives a polynomial of degree above "
                f"{MAX_NORM_DEGREE}"
            )

    def _eliminated(self, poly: Poly, k: int) -> list[Poly]:
        step, index, ring = self.steps[k], self.ring.n + k, self.extended
        t, gens = ring.x[index], (*ring.x, ring.w, ring.a)
        if step.is_extreme:
            return [poly.compose(*gens[:index], branch, *gens[index + 1 :]) for branch in step.arguments]
        if step.kind == "abs":
            known = self.sign(step.argument, strict=False)
            signs = [known] if known else [1, -1]
            return [poly.compose(*gens[:index], s * step.argument, *gens[index + 1 :]) for s in signs]
        if step.kind == "reciprocal":
            return [poly.resultant(t * step.argument - 1, index)]
        gain = ring.degree(step.argument) - step.order
        bound = max(int(step.order * sum(m[:-2]) + gain * m[index]) for m in poly.monoms())
        self._check(bound // 2)  # the norm may be a square
        if len(poly) > MANY_TERMS:
            later = (self.steps[j] for j in self.used(poly) if j != k)
            self._check(bound // 2 * math.prod(own.order for own in later if own.kind == "root"))
        norm = poly.resultant(t**step.order - step.argument, index)
        if ring.reduce(norm) != 0:
            return [norm]
        # The product over the other branches is the lowest coefficient of the characteristic polynomial.
        rest = (poly - ring.w).resultant(t**step.order - step.argument, index)
        while ring.reduce(rest.subs({"w": 0})) == 0:
            rest = rest.derivative("w")
        return [norm, rest.subs({"w": 0})]

    def is_lossless(self, poly: Poly) -> bool:
        """Whether it plainly vanishes at every real zero of its norm, as that of a torus does."""
        for k in sorted(self.needed([poly]), reverse=True):
            step, index = self.steps[k], self.ring.n + k
            if step.is_extreme:
                return False
            if step.kind == "reciprocal":
                if not self.sign(step.argument):
                    return False
            elif step.order > 2 or (step.kind == "root" and self.sign(step.argument, strict=False) < 1):
                return False
            elif step.kind == "root" or not self.sign(step.argument, strict=False):
                # With t >= 0, even + odd * t vanishes with its norm if the two have opposite signs.
                square = step.argument ** (2 if step.kind == "abs" else 1)
                parts = [0 * poly, 0 * poly]
                for m, c in poly.terms():
                    rest = self.extended.context.from_dict({(*m[:index], 0, *m[index + 1 :]): c})
                    parts[int(m[index]) % 2] += rest * square ** (int(m[index]) // 2)
                if parts[1] != 0 and self.sign(parts[0], False) * self.sign(parts[1], False) >= 0:
                    return False
            poly = math.prod(self._eliminated(poly, k)) if k in self.used(poly) else poly
        return True


def distinct(polys: Iterable[Poly]) -> list[Poly]:
    return list({str(poly): poly for poly in polys}.values())


def _positive(poly: Poly, signed: Sequence[int], strict: bool) -> bool:
    """By the signs of its terms, or as a quadratic form. Only the `signed` variables may be negative."""
    n, terms = poly.context().nvars(), poly.to_dict()
    termwise = all(c > 0 and not any(m[i] % 2 for i in signed) for m, c in terms.items())
    if termwise and (not strict or (0,) * n in terms):
        return True
    if poly.total_degree() != 2:
        return False
    size = max(map(abs, terms.values()))
    gram = flint.fmpq_mat(n + 1, n + 1)
    for m, c in terms.items():
        i, j, *_ = [i for i in range(n) for _ in range(m[i])] + [n, n]
        gram[i, j] -= c / size / 2
        gram[j, i] -= c / size / 2
    for i in range(n + 1):
        gram[i, i] += (MARGIN if strict and i == n else 0) - ROUNDING
    return all(c > 0 for c in gram.charpoly().coeffs())  # its roots are real, so they are negative
