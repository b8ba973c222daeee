"""Exact elimination: computed modulo primes, and lifted to the number field.

Finitely many solutions come as a rational univariate representation (Rouillier 1999).
"""

import itertools
import math
from collections.abc import Callable, Sequence

import flint
import numpy as np

from nagpde.algebra.budget import charged, checkpoint
from nagpde.algebra.groebner import Quotient, dimension, groebner, normal_form, squarefree, standard_monomials
from nagpde.algebra.ring import Poly, Rational, Ring
from nagpde.errors import ComputationError

ATTEMPTS = 12  # at a generic projection with small coefficients
POINT_BITS = 400  # local expansions at a singular point cancel many digits


class _NotGeneric(Exception):
    pass


def basis_of(ring: Ring, polys: Sequence[Poly]) -> list[Poly]:
    """The Gröbner basis modulo the counting prime."""
    return ring.remembered("basis", polys, lambda: groebner(ring.modular(polys)))


def dimension_of(ring: Ring, polys: Sequence[Poly]) -> int:
    variables = ring.n + any(p.degrees()[ring.n] > 0 for p in polys)
    return dimension(basis_of(ring, polys), variables)


@charged()
def count_weighted(ring: Ring, polys: Sequence[Poly], excluded: Sequence[Poly] = ()) -> int | None:
    """The number of complex solutions with multiplicity, less those of `excluded`; None if it is infinite."""
    size = dimension_of(ring, polys)
    if size:
        return None if size > 0 else 0
    basis = basis_of(ring, polys)
    powers, inside = basis_of(ring, excluded) if excluded else [], -1
    # Once higher powers keep no more, they keep each excluded point whole (Nakayama's lemma).
    while powers:
        powers = [normal_form(p * p, basis) for p in powers]
        before, inside = inside, len(standard_monomials(groebner([*ring.modular(polys), *powers])))
        if inside in (0, before):
            break
    return len(standard_monomials(basis)) - max(inside, 0)


@charged()
def count_points(ring: Ring, polys: Sequence[Poly], rng: np.random.Generator) -> tuple[int, int]:
    """The number of complex solutions of a finite system: with multiplicity, and distinct."""
    (form,) = ring.modular([random_form(ring, rng)])
    size = dimension_of(ring, polys)
    if size:
        return (0, 0) if size < 0 else (1, -1)
    quotient = Quotient(basis_of(ring, polys))
    return len(quotient.index), squarefree(quotient.minimal_polynomial(quotient.powers(form))).degree()


def random_form(ring: Ring, rng: np.random.Generator, bound: int = 2**30) -> Poly:
    return sum(int(rng.choice([-1, 1]) * rng.integers(1, bound)) * x for x in ring.x)


def _reconstruct(residue: int, modulus: int) -> Rational | None:
    """The fraction with that residue, if it is far smaller than chance would give."""
    bound = math.isqrt(modulus >> 32)
    (r0, r1), (s0, s1) = (modulus, residue), (0, 1)
    while r1 > bound:
        q = r0 // r1
        r0, r1, s0, s1 = r1, r0 - q * r1, s1, s0 - q * s1
    return flint.fmpq(r1, s1) if abs(s1) <= bound else None


def _lift(ring: Ring, image: Callable[[int, int], list[int]]) -> list[list[Rational]]:
    """The numbers of Q(a), as coefficients of powers of a, whose residues `image(prime, root)` gives."""
    residues: list[int] = []
    modulus, next_try = 1, 0
    for count, (prime, roots) in enumerate(ring.primes()):
        checkpoint(f"an exact solution with numbers of over {modulus.bit_length() // 7:,} digits")
        size = len(roots)
        vandermonde = flint.nmod_mat([[pow(r, k, prime) for k in range(size)] for r in roots], prime)
        values = vandermonde.solve(flint.nmod_mat([image(prime, r) for r in roots], prime))
        new = [int(v) for v in values.transpose().entries()]
        if not new:
            return []
        inverse = pow(modulus, -1, prime)
        old = residues or [0] * len(new)
        residues = [r + modulus * ((v - r) * inverse % prime) for r, v in zip(old, new, strict=True)]
        modulus *= prime
        if count >= next_try:
            next_try = count + 1 + count // 8
            numbers, denominator = [], 1
            for residue in residues:
                number = _reconstruct(residue * denominator % modulus, modulus)
                if number is None:
                    break
                numbers.append(number / denominator)
                denominator *= int(number.q)
            else:
                return [numbers[k : k + size] for k in range(0, len(numbers), size)]
    raise AssertionError("the primes do not end")


@charged()
def exact_solutions(ring: Ring, polys: Sequence[Poly], rng: np.random.Generator) -> list[list[flint.acb]]:
    """The distinct complex solutions of a finite system. Real ones have an imaginary part of exactly 0."""
    for attempt in range(ATTEMPTS):
        try:
            numbers = _univariate_representation(ring, polys, random_form(ring, rng, 8 << attempt))
        except _NotGeneric:
            continue
        return _roots(ring, numbers) if numbers else []
    raise ComputationError("no projection separates the solutions of a finite system")


def _univariate_representation(ring: Ring, polys: Sequence[Poly], form: Poly) -> list[list[Rational]]:
    """Coefficients of m(t), monic, and of r_i(t), where t = form(x) and x_i = r_i(t) / m'(t)."""
    useful: list[tuple[int, int]] = []

    def image(prime: int, root: int) -> list[int]:
        *images, t = ring.modular([*polys, form], prime, root)
        x = list(t.context().gens()[1:])
        basis = groebner(images, useful)
        if basis[0].is_constant():
            return []
        # Seidenberg: squarefree minimal polynomials of the coordinates make the ideal radical.
        for element in [t, *x, t]:
            quotient = Quotient(basis)
            powers = quotient.powers(element)
            minimal = quotient.minimal_polynomial(powers)
            reduced = squarefree(minimal)
            if reduced != minimal:
                basis = groebner([*basis, sum(int(c) * p for c, p in zip(reduced.coeffs(), powers))])
            elif element is t and minimal.degree() == len(quotient.index):
                break
        else:
            raise _NotGeneric
        size = minimal.degree()
        echelon, _ = quotient.echelon([*powers[:size], *(normal_form(v, basis) for v in x)])
        parts = [minimal] + [
            flint.nmod_poly([echelon[k, size + i] for k in range(size)], prime)
            * minimal.derivative()
            % minimal
            for i in range(ring.n)
        ]
        return [int(part[k]) for part in parts for k in range(size)]

    return _lift(ring, image)


def _roots(ring: Ring, numbers: list[list[Rational]]) -> list[list[flint.acb]]:
    size = len(numbers) // (ring.n + 1)
    bits = POINT_BITS
    height = max(c.height_bits() for number in numbers for c in number)
    while True:
        bits *= 2
        a = ring.generator_value(bits + height)
        values = [flint.fmpq_poly(number)(a) for number in numbers]
        minimal = flint.fmpq_poly([*values[:size], 1])
        with flint.ctx.workprec(bits):
            slope = flint.acb_poly(minimal.derivative())
            parts = [flint.acb_poly(values[k : k + size]) for k in range(size, len(values), size)]
            roots = [t for t, _ in minimal.complex_roots()]
            points = [[part(t) / slope(t) for part in parts] for t in roots]
            if all(x.rad() < flint.arb(2) ** -POINT_BITS for point in points for x in point):
                return points


def real_solutions(ring: Ring, polys: Sequence[Poly], rng: np.random.Generator) -> list[list[Rational]]:
    """The real solutions of a finite system, to POINT_BITS binary places."""
    points = [p for p in exact_solutions(ring, polys, rng) if all(x.imag.is_zero() for x in p)]
    with flint.ctx.workprec(4 * POINT_BITS):
        unit = 2**POINT_BITS
        return [
            [flint.fmpq((x.real.mid() * unit + 0.5).floor().unique_fmpz(), unit) for x in p] for p in points
        ]


@charged()
def eliminant(ring: Ring, polys: Sequence[Poly], size: int, rng: np.random.Generator) -> Poly:
    """The reduced equation of a generic projection of the components of the top dimension, `size`."""
    for attempt in range(ATTEMPTS):
        forms = [random_form(ring, rng, 8 << attempt) for _ in range(size + 1)]
        try:
            return _eliminant(ring, polys, forms, rng)
        except _NotGeneric, ZeroDivisionError:
            continue
    raise ComputationError("no generic projection of the shape was found")


def _eliminant(ring: Ring, polys: Sequence[Poly], forms: list[Poly], rng: np.random.Generator) -> Poly:
    size = len(forms) - 1
    generic = [random_form(ring, rng) - int(rng.integers(2**30)) for _ in range(size)]
    degree = count_points(ring, [*polys, *generic], rng)[1]
    exponents = [e for e in itertools.product(range(degree + 1), repeat=size) if sum(e) <= degree]

    def image(prime: int, root: int) -> list[int]:
        images, (*base, t) = ring.modular(polys, prime, root), ring.modular(forms, prime, root)
        rows, fibres = [], []
        for _ in exponents:
            values = [int(v) for v in rng.integers(prime, size=size)]
            basis = groebner([*images, *(s - v for s, v in zip(base, values))])
            if dimension(basis, ring.n):
                raise _NotGeneric
            quotient = Quotient(basis)
            fibre = squarefree(quotient.minimal_polynomial(quotient.powers(t)))
            if fibre.degree() != degree:
                raise _NotGeneric
            rows.append([math.prod(pow(v, k, prime) for v, k in zip(values, e)) for e in exponents])
            fibres.append(fibre.coeffs())
        return [int(c) for c in flint.nmod_mat(rows, prime).solve(flint.nmod_mat(fibres, prime)).entries()]

    numbers = iter(_lift(ring, image))
    return sum(
        sum(c * ring.a**k for k, c in enumerate(next(numbers)))
        * math.prod(s**k for s, k in zip(forms, (*exponent, power)))
        for exponent in exponents
        for power in range(degree + 1)
    )
