"""Modular resultants, their lifting to a number field, and the isolation of real roots."""

import random

import flint
import numpy as np
import pytest
import sympy

from nagpde.algebra import balls, montgomery
from nagpde.algebra.lifting import lift_rays
from nagpde.algebra.resultants import SPACE, NotGeneric, meetings, projections, substituted, table_of
from nagpde.algebra.ring import Ring

s, t, z, a = SPACE.gens()


def dense(choice, degree, variables):
    return sum(choice.randint(-9, 9) * m for m in monomials(degree, variables))


def monomials(degree, variables):
    return [SPACE.term(1, m) for m in ((1 + sum(variables)) ** degree).monoms()]


@pytest.mark.parametrize("seed", range(12))
def test_resultant_modulo_a_prime_is_flints(seed):
    """Powers of t and a vanishing leading coefficient make the remainder sequence irregular."""
    choice, (prime, _) = random.Random(seed), next(Ring(2).primes())
    u = t ** (1 + seed % 3)
    f = 3 * u**4 + dense(choice, 3, [s, u])
    g = (s - 2) * t ** (seed + 1) + dense(choice, seed % 4, [s, u])
    tables = [substituted(table_of(poly)[0], 0, prime) for poly in (f, g)]
    found = montgomery.resultant(*tables, int(f.total_degree() * g.total_degree()), prime)
    exact = flint.nmod_poly(substituted(table_of(f.resultant(g, "t"))[0, 0], 0, prime).tolist(), prime)
    assert found * exact.leading_coefficient() == exact


@pytest.mark.parametrize("generator", [0, sympy.sqrt(5) / 3, sympy.sqrt(2) + sympy.sqrt(3)])
def test_a_long_vector_is_lifted_up_to_a_factor(generator):
    ring, choice = Ring(1, sympy.sympify(generator)), random.Random(0)
    size = len(ring.minimal) - 1
    vector = np.array([[choice.getrandbits(700) - 2**699 for _ in range(size)] for _ in range(20)], object)

    def image(table, prime, root):
        values = substituted(table, root, prime)
        return list(values * pow(values[-1], -1, prime) % prime)

    (ray,) = lift_rays(ring, lambda prime, root: [image(vector, prime, root)], "a test")
    prime, roots = ring._splitting(2**40)
    assert all(image(ray, prime, root) == image(vector, prime, root) for root in roots)


def test_projections_are_the_distinct_factors_of_the_resultants():
    f, g = z**3 - (s + 2 * t) * z - (s**2 + t**2 - 1) * (s + 2 * t), z**2 + s**2 + t**2 - 4
    exact = (f.discriminant("z") * f.resultant(g, "z")).factor()[1]
    found = projections(Ring(3), [(f, f.derivative(2)), (f, g)])
    assert sorted(map(str, found)) == sorted(str(factor) for factor, _ in exact)


def test_a_number_field_brings_no_conjugate_curves():
    f = z**2 + s**2 + t**2 - a
    (curve,) = projections(ring := Ring(3, sympy.sqrt(2)), [(f, 2 * z)])
    assert curve.degrees()[:2] == (2, 2)
    (table,) = meetings(ring, curve, curve.derivative(1))
    assert sorted(np.roots((table @ [1, 2**0.5]).astype(float)[::-1])) == pytest.approx([-(2**0.25), 2**0.25])


def test_a_cut_that_holds_a_sheet_still_cuts_the_others():
    f, cut = z**2 - 2 * t**2, (z - a * t) * (t - s - 1)
    curves = projections(Ring(3, sympy.sqrt(2)), [(f, cut)])
    assert sorted(map(str, curves)) == ["s - t + 1", "t"]


def test_an_asymptote_along_t_is_not_generic():
    with pytest.raises(NotGeneric):
        projections(Ring(3), [(z**2 - s * t + 1, 2 * z)])


@pytest.mark.parametrize("seed", range(4))
def test_real_roots_of_every_size_and_closeness_are_found(seed):
    choice, x = random.Random(seed), flint.fmpq_poly([0, 1])
    roots = {flint.fmpq(choice.randint(-99, 99), 16) for _ in range(12)} | {flint.fmpq(0), flint.fmpq(10**30)}
    roots |= {flint.fmpq(1, 3), flint.fmpq(1, 3) + flint.fmpq(1, 10**70), flint.fmpq(-1, 10**40)}
    poly = (x - 2) ** 2 + flint.fmpq(1, 10**90)
    for root in roots:
        poly *= x - root
    found = balls.precisely(lambda: balls.real_roots(flint.arb_poly(poly)))
    with flint.ctx.workprec(10_000):
        assert all(ball.overlaps(flint.arb(root)) for ball, root in zip(found, sorted(roots), strict=True))


@pytest.mark.parametrize("digits", [5, 15, 20, 30, 60])
def test_a_curve_with_few_distinct_coefficients_is_not_taken_for_a_shorter_one(digits):
    circle = 9**digits * (s**2 + t**2) - 10**digits - 1
    assert projections(Ring(3), [(z**2 + circle, 2 * z)]) == [circle]
