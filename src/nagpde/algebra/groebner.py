"""Gröbner bases modulo a prime, and the dimension and degree that they show."""

import math
from collections.abc import Sequence
from operator import le

import flint

from nagpde.algebra.budget import charged, checkpoint
from nagpde.algebra.ring import Poly

Monomial = tuple[int, ...]


def _leading(poly: Poly) -> Monomial:
    return tuple(map(int, poly.monomial(0)))


def _divides(a: Monomial, b: Monomial) -> bool:
    return all(map(le, a, b))


def _lcm(a: Monomial, b: Monomial) -> Monomial:
    return tuple(map(max, a, b))


def normal_form(poly: Poly, basis: Sequence[Poly]) -> Poly:
    while True:
        before = poly
        for divisor in basis:
            poly = poly % divisor
        if poly == before or poly == 0:
            return poly


@charged()
def groebner(
    polys: Sequence[Poly], useful: list[tuple[int, int]] | None = None, degree: float = math.inf
) -> list[Poly]:
    """A reduced basis, by Buchberger's algorithm with Gebauer and Möller's criteria.

    `useful` records the pairs that did not reduce to zero; if already filled, only those are tried.
    Pairs above `degree` are left out: a remainder of zero still proves membership.
    """
    replay = set(useful or ())
    found: list[Poly] = []
    leads: list[Monomial] = []
    alive: list[int] = []
    # (-1, i) stands for the i-th input.
    pairs = {(-1, i): _leading(p) for i, p in enumerate(polys) if p != 0}
    while pairs:
        i, j = pair = min(pairs, key=lambda key: (sum(pairs[key]), [-e for e in pairs[key][::-1]]))
        lcm = pairs.pop(pair)
        if (replay and pair not in replay) or sum(lcm) > degree:
            continue
        checkpoint(f"a Gröbner basis of {len(alive)} polynomials, in degree {sum(lcm)}")
        if i < 0:
            poly = polys[j]
        else:
            term = found[i].context().term
            left, right = (found[k] * term(1, tuple(a - b for a, b in zip(lcm, leads[k]))) for k in pair)
            poly = left - right
        poly = normal_form(poly, [found[k] for k in alive])
        if poly == 0:
            continue
        if useful is not None and not replay:
            useful.append(pair)
        poly = poly / poly.leading_coefficient()
        if poly.is_constant():
            return [poly]
        lead = _leading(poly)
        _update_pairs(pairs, leads, alive, lead)
        alive = [k for k in alive if not _divides(lead, leads[k])]
        for k in alive:
            found[k] = found[k] % poly
        alive = sorted([*alive, len(found)], key=lambda k: -sum(leads[k] if k < len(leads) else lead))
        found.append(poly)
        leads.append(lead)
    basis = [found[k] for k in alive]
    return [normal_form(p, basis[:k] + basis[k + 1 :]) for k, p in enumerate(basis)]


def _update_pairs(
    pairs: dict[tuple[int, int], Monomial], leads: list[Monomial], alive: list[int], lead: Monomial
) -> None:
    for (i, j), lcm in list(pairs.items()):
        if i >= 0 and _divides(lead, lcm) and lcm not in (_lcm(leads[i], lead), _lcm(leads[j], lead)):
            del pairs[i, j]
    new = [(_lcm(leads[k], lead), any(map(min, leads[k], lead)), k) for k in alive]
    kept: list[Monomial] = []
    for lcm, overlap, k in sorted(new, key=lambda entry: (sum(entry[0]), entry[1])):
        if not any(_divides(other, lcm) for other in kept):
            kept.append(lcm)
            if overlap:
                pairs[k, len(leads)] = lcm


def dimension(basis: Sequence[Poly], variables: int) -> int:
    """The dimension of the zero set in a space of so many variables; -1 if it is empty."""
    supports = {frozenset(i for i, e in enumerate(_leading(p)) if e) for p in basis}
    if frozenset() in supports:
        return -1

    def cover(sets: list[frozenset[int]]) -> int:
        if not sets:
            return 0
        return 1 + min(cover([s for s in sets if i not in s]) for i in min(sets, key=len))

    return variables - cover(list(supports))


def standard_monomials(basis: Sequence[Poly]) -> list[Monomial]:
    """A basis of the quotient ring of a finite scheme. Their number is that of its points."""
    leads = [_leading(p) for p in basis]
    size = len(leads[0])
    used = [i for i in range(size) if i or any(lead[0] for lead in leads)]  # w may be absent
    monomials: list[Monomial] = []
    layer = {(0,) * size}
    while layer:
        standard = [m for m in sorted(layer) if not any(_divides(lead, m) for lead in leads)]
        monomials += standard
        layer = {(*m[:i], m[i] + 1, *m[i + 1 :]) for m in standard for i in used}
    return monomials


class Quotient:
    """Linear algebra in the ring of functions on a finite scheme."""

    def __init__(self, basis: list[Poly]) -> None:
        self.basis = basis
        self.prime = basis[0].context().modulus()
        self.index = {m: k for k, m in enumerate(standard_monomials(basis))}

    def powers(self, element: Poly) -> list[Poly]:
        powers = [element.context().constant(1)]
        for _ in self.index:
            checkpoint(f"the minimal polynomial of {len(self.index):,} complex points")
            powers.append(normal_form(powers[-1] * element, self.basis))
        return powers

    def echelon(self, elements: Sequence[Poly]) -> tuple[flint.nmod_mat, int]:
        """The reduced row echelon form of the matrix with these columns, and its rank."""
        matrix = flint.nmod_mat(len(self.index), len(elements), self.prime)
        for column, element in enumerate(elements):
            for monomial, coefficient in element.terms():
                matrix[self.index[monomial], column] = coefficient
        return matrix.rref()

    def minimal_polynomial(self, powers: Sequence[Poly]) -> flint.nmod_poly:
        form, rank = self.echelon(powers)
        return flint.nmod_poly([-int(form[k, rank]) for k in range(rank)] + [1], self.prime)


def squarefree(poly: flint.nmod_poly) -> flint.nmod_poly:
    return poly // poly.gcd(poly.derivative())
