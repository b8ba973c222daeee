"""Polynomials with exact coefficients in a real number field Q(a)."""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import flint
import sympy

from nagpde.algebra.budget import charged, checkpoint
from nagpde.errors import InputError

Poly = Any  # a python-flint multivariate polynomial
Rational = Any  # flint.fmpq

# Transcendental constants become rationals: no polynomial identity can tell them apart.
TRANSCENDENTAL_DIGITS = 40
GENERATOR_DIGITS = 200
MAX_FIELD_DEGREE = 16
MAX_SHIFTED_VARIABLES = 3  # in more, a shift makes too many terms
LARGEST_PRIME = 2**62
COUNTING_PRIME = 2_113_507_981  # or the next below: small enough for BLAS, and near no round number


def rational(value: Any) -> Rational:
    """The exact value of a float, a Fraction or a SymPy number."""
    if isinstance(value, sympy.Basic):
        value = sympy.Rational(value)
        return flint.fmpq(int(value.p), int(value.q))
    return flint.fmpq(*value.as_integer_ratio())


def fraction(value: Rational) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def real(value: Rational) -> float:
    return int(value.p) / int(value.q)


class Ring:
    """Q(a)[x_1, ..., x_n, w]. The spare variable w serves to say that a polynomial is not zero."""

    def __init__(self, n: int, generator: sympy.Expr = sympy.S.Zero) -> None:
        self.n = n
        self.generator = generator
        names = tuple(f"x{i}" for i in range(n))
        self.context = flint.fmpq_mpoly_ctx.get((*names, "w", "a"), "lex")
        self.plain = flint.fmpq_mpoly_ctx.get(names, "lex")
        *self.x, self.w, self.a = self.context.gens()
        minimal = sympy.minimal_polynomial(generator, polys=True).all_coeffs() if generator else [1, 0]
        self.minimal = [int(c) for c in reversed(minimal)]
        self._primes: list[tuple[int, list[int]]] = []
        self._known: dict[tuple[str, ...], Any] = {}

    def remembered[Answer](
        self, question: str, polys: Sequence[Poly], answer: Callable[[], Answer]
    ) -> Answer:
        """Several stages ask the same of one system."""
        key = (question, *map(str, polys))
        if key not in self._known:
            self._known[key] = answer()
        return self._known[key]

    def generator_value(self, digits: int) -> Rational:
        return rational(self.generator.evalf(digits))

    @cached_property
    def _value(self) -> Rational:
        """The field of a complex curve may have none, and serves only for exact work."""
        return self.generator_value(GENERATOR_DIGITS)

    def reduce(self, poly: Poly) -> Poly:
        return poly % sum(c * self.a**k for k, c in enumerate(self.minimal))

    def degree(self, poly: Poly) -> int:
        return max((int(sum(m[: self.n])) for m in poly.monoms()), default=0)

    def numeric(self, poly: Poly) -> Poly:
        """The polynomial in x alone, with a replaced by a close rational."""
        terms = self.reduce(poly).subs({"a": self._value}).terms()
        return self.plain.from_dict({m[: self.n]: c for m, c in terms})

    def _splitting(self, below: int) -> tuple[int, list[int]]:
        """The next prime down at which the minimal polynomial of a splits, with its roots."""
        prime = below | 1
        while True:
            prime -= 2
            if flint.fmpz(prime).is_probable_prime() and self.minimal[-1] % prime:
                roots = [int(r) for r, _ in flint.nmod_poly(self.minimal, prime).roots()]
                if len(roots) == len(self.minimal) - 1:
                    return prime, roots

    def primes(self) -> Iterator[tuple[int, list[int]]]:
        """Large primes with their roots, for lifting."""
        for k in itertools.count():
            if k == len(self._primes):
                self._primes.append(self._splitting(self._primes[-1][0] if k else LARGEST_PRIME))
            yield self._primes[k]

    @cached_property
    def _counting(self) -> tuple[int, list[int]]:
        return self._splitting(COUNTING_PRIME)

    def modular(self, polys: Sequence[Poly], prime: int = 0, root: int = 0) -> list[Poly]:
        """Images modulo a prime, by default the one for counting. w comes first, in a graded order."""
        if not prime:
            prime, (root, *_) = self._counting
        names = ("w", *self.plain.names())
        context = flint.nmod_mpoly_ctx.get(names, ordering="degrevlex", modulus=prime)
        images = []
        for poly in polys:
            terms = poly.subs({"a": root}).terms()
            residues = {(m[-2], *m[:-2]): int(flint.nmod(c, prime)) for m, c in terms}
            images.append(context.from_dict(residues))
        return images


def polynomials(expressions: Sequence[sympy.Expr], variables: Sequence[str]) -> tuple[Ring, list[Poly]]:
    """The expressions as polynomials. Powers of a stay unreduced, so that products still factor."""
    constants = sorted(set().union(*map(_irrationals, expressions)), key=str)
    algebraic = [c for c in constants if c.is_algebraic]
    ring, values = _number_field(len(variables), algebraic)
    values |= {c: rational(c.evalf(TRANSCENDENTAL_DIGITS)) for c in constants if c not in algebraic}
    values |= {sympy.Symbol(name): x for name, x in zip(variables, ring.x)}

    def convert(node: sympy.Expr) -> Poly:
        if node not in values:
            if node.is_Rational:
                value = rational(node)
            elif node.is_Add:
                value = sum(map(convert, node.args))
            elif node.is_Mul:
                value = ring.context.constant(1)
                for factor in node.args:
                    value *= convert(factor)
            elif node.exp < 0:
                value = 1 / values[node.base]
            else:
                value = convert(node.base) ** int(node.exp)
            values[node] = value
        return ring.context.constant(0) + values[node]

    return ring, [convert(e) for e in expressions]


def _irrationals(node: sympy.Expr) -> set[sympy.Expr]:
    if node.is_Rational or node.is_Symbol:
        return set()
    if node.is_Add or node.is_Mul:
        return set().union(*map(_irrationals, node.args))
    if node.is_Pow and node.exp.is_Integer:
        if node.exp > 0:
            return _irrationals(node.base)
        if not node.base.is_algebraic:
            return {node.base}
    return {node}


def _number_field(n: int, numbers: list[sympy.Expr]) -> tuple[Ring, dict[sympy.Expr, Poly]]:
    too_large = InputError(
        f"the irrational coefficients need a number field of degree above {MAX_FIELD_DEGREE}; "
        "write some of them as decimals"
    )
    powers = [p for number in numbers for p in number.atoms(sympy.Pow) if p.exp.is_Rational]
    angles = [a for number in numbers for f in number.atoms(sympy.Function) for a in f.atoms(sympy.Rational)]
    if any(p.exp.q > MAX_FIELD_DEGREE for p in powers) or any(a.q > 4 * MAX_FIELD_DEGREE for a in angles):
        raise too_large
    if not numbers:
        return Ring(n), {}
    # One number at a time, so that a huge field is refused before it is built.
    for count in range(1, len(numbers) + 1):
        minimal, weights, forms = sympy.primitive_element(numbers[:count], ex=True, polys=True)
        if minimal.degree() > MAX_FIELD_DEGREE:
            raise too_large
    ring = Ring(n, sum(w * number for w, number in zip(weights, numbers)))
    return ring, {
        number: sum(
            flint.fmpq(int(c.numerator), int(c.denominator)) * ring.a**k for k, c in enumerate(form[::-1])
        )
        for number, form in zip(numbers, forms)
    }


def irreducible_factors(poly: Poly) -> list[Poly]:
    """The distinct factors over Q.

    FLINT restricts to the coordinate axes, where x^40 + y^40 + ... - 1 splits into so many factors that
    recombining them takes minutes. A generic line has no more factors than the polynomial.
    """
    context, choice = poly.context(), random.Random(0)
    gens, used = context.gens(), [d > 0 for d in poly.degrees()]
    shift = [choice.randint(2, 99) * u for u in used]
    line = poly.compose(*(choice.randint(2, 99) * gens[0] + s for s in shift))
    if [(f.total_degree(), power) for f, power in line.factor()[1]] == [(poly.total_degree(), 1)]:
        return [poly]
    if sum(used) > MAX_SHIFTED_VARIABLES:
        return [f for f, _ in poly.factor()[1]]
    moved = poly.compose(*(x + s for x, s in zip(gens, shift)))
    return [f.compose(*(x - s for x, s in zip(gens, shift))) for f, _ in moved.factor()[1]]


@charged()
def maximal_minors(rows: Sequence[Sequence[Poly]]) -> dict[tuple[int, ...], Poly]:
    """Columns -> determinant, for a matrix with no more rows than columns."""
    minors: dict[tuple[int, ...], Poly] = {(): 1}
    for row in rows:
        larger: dict[tuple[int, ...], Poly] = {}
        for columns, minor in minors.items():
            checkpoint(f"the minors of a Jacobian matrix with {len(rows)} rows")
            for j, entry in enumerate(row):
                if j not in columns and entry != 0:
                    key = tuple(sorted((*columns, j)))
                    larger[key] = larger.get(key, 0) + (-1) ** sum(k > j for k in columns) * entry * minor
        minors = {columns: minor for columns, minor in larger.items() if minor != 0}
    return minors
