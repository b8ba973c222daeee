"""Directions that a hypersurface singles out: its axes of symmetry and its multiple points at infinity.

All are eigenvectors of the forms that make up its equation about its centre, however it was moved or turned.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from nagpde.algebra.ring import Poly, Rational, real

STARTS, NEWTON_STEPS = 24, 30
LARGEST_ENTRY = 10**5  # of a direction that doubles can recognise
RECOGNISED = 1e-12
NULL = 1e-9  # relative to the largest singular value or eigenvalue


def special_directions(poly: Poly, rng: np.random.Generator) -> list[tuple[int, ...]]:
    """Those with short integer entries, for a polynomial over Q in a balanced frame."""
    found: dict[tuple[int, ...], None] = {}
    for form in _centred_forms(poly):
        for vector in _eigenvectors(form, rng):
            if direction := _recognised(vector):
                found[direction] = None
    return list(found)


def _forms(poly: Poly) -> list[Poly]:
    """By falling degree."""
    terms: list[dict] = [{} for _ in range(int(poly.total_degree()) + 1)]
    for monomial, c in poly.terms():
        terms[int(sum(monomial))][monomial] = c
    return [poly.context().from_dict(part) for part in reversed(terms)]


def _product(a: Poly, b: Poly) -> Rational:
    """The inner product of forms that rotations preserve."""
    return sum((c * b[m] * math.prod(math.factorial(int(e)) for e in m) for m, c in a.terms()), flint.fmpq())


def _gram(forms: list[Poly]) -> Any:
    return flint.fmpq_mat([[_product(a, b) for b in forms] for a in forms])


def _centred_forms(poly: Poly) -> list[Poly]:
    """Each form in turn is made least, by the shifts that leave the higher ones alone."""
    gens, degree = poly.context().gens(), int(poly.total_degree())
    n, forms = len(gens), _forms(poly)
    fixed = flint.fmpq_mat(n, n)
    for k in range(degree):
        if fixed.rank() == n:
            break
        slopes = [forms[k].derivative(i) for i in range(n)]
        free = flint.fmpq_mat(fixed.numer_denom()[0].nullspace()[0])
        gram = _gram(slopes)
        loads = flint.fmpq_mat(n, 1, [-_product(slope, forms[k + 1]) for slope in slopes])
        left, right = free.transpose() * gram * free, free.transpose() * loads
        echelon, rank = flint.fmpq_mat([a + b for a, b in zip(left.tolist(), right.tolist())]).rref()
        weights = flint.fmpq_mat(n, 1)
        for row in echelon.tolist()[:rank]:
            weights[row.index(1), 0] = row[n]
        poly = poly.compose(*(x + step for x, step in zip(gens, (free * weights).entries())))
        forms, fixed = _forms(poly), fixed + gram
    return [form / max(map(abs, form.coeffs())) for form in forms[:degree] if form != 0]


def _eigenvectors(form: Poly, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Of the Gram matrix of its gradient, and of the form itself: its critical points on the sphere."""
    n, degree = form.context().nvars(), int(form.total_degree())
    slopes = [form.derivative(i) for i in range(n)]
    values, vectors = np.linalg.eigh([[real(c) for c in row] for row in _gram(slopes).tolist()])
    yield from vectors.T
    if degree < 3 or values[-2] < NULL * values[-1]:
        return
    bends = [slope.derivative(i) for slope in slopes for i in range(n)]
    monomials = sorted({m for bend in bends for m in bend.monoms()})
    table = np.array([[real(bend[m]) for bend in bends] for m in monomials]) / (degree - 1)
    v, powers = rng.standard_normal((STARTS, n)), np.array(monomials, int)
    for _ in range(NEWTON_STEPS):
        v /= np.linalg.norm(v, axis=1, keepdims=True)
        hessian = ((v[:, None] ** powers).prod(axis=2) @ table).reshape(-1, n, n)
        gradient, across = hessian @ v[..., None], np.eye(n) - v[:, None] * v[..., None]
        curvature = across @ ((degree - 1) * hessian - (v[:, None] @ gradient) * np.eye(n)) @ across
        v -= (np.linalg.pinv(curvature, NULL) @ across @ gradient)[..., 0]
    yield from v


def _recognised(vector: np.ndarray) -> tuple[int, ...] | None:
    ratios = vector / vector[np.abs(vector).argmax()]
    fractions = [Fraction(x).limit_denominator(LARGEST_ENTRY) for x in ratios]
    common = math.lcm(*(x.denominator for x in fractions))
    if common > LARGEST_ENTRY or np.abs(ratios - np.array(fractions, float)).max() > RECOGNISED:
        return None
    return max(tuple(int(sign * common * x) for x in fractions) for sign in (1, -1))
