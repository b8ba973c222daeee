from fractions import Fraction

import numpy as np
import pytest
import sympy

from nagpde.algebra.elimination import count_points, dimension_of, real_solutions
from nagpde.algebra.evaluation import Evaluator
from nagpde.algebra.groebner import groebner
from nagpde.algebra.ring import polynomials, real
from nagpde.operators.lagrange import lagrange_weights

X = x, y, z = sympy.symbols("x y z")


def ring_of(expressions):
    return polynomials(expressions, ["x", "y", "z"])


@pytest.mark.parametrize("seed", range(15))
def test_groebner_basis_agrees_with_sympy(seed):
    rng = np.random.default_rng(seed)
    system = [
        sum(int(rng.integers(1, 9)) * x**a * y**b * z**c for a, b, c in rng.integers(0, 2, (4, 3)).tolist())
        + v**2
        for v in X[: 2 + seed % 2]
    ]
    ring, polys = ring_of(system)
    known = sympy.groebner(system, *X, order="grevlex")
    assert sorted(tuple(p.monomial(0))[1:] for p in groebner(ring.modular(polys))) == sorted(
        p.monoms("grevlex")[0] for p in known.polys
    )
    assert (dimension_of(ring, polys) == 0) == known.is_zero_dimensional


def test_multiple_roots_are_counted_and_found_exactly():
    ring, polys = ring_of([(x**2 - sympy.sqrt(2)) ** 3, (y - x) ** 2, (z**2 + 1) * (z - x * y)])
    rng = np.random.default_rng(0)
    assert count_points(ring, polys, rng) == (36, 6)
    root = 2**0.25
    points = sorted([real(c) for c in point] for point in real_solutions(ring, polys, rng))
    assert np.array(points) == pytest.approx(
        np.array([[-root, -root, root**2], [root, root, root**2]]), abs=1e-15
    )


@pytest.mark.parametrize("point", [1.001, 1 + 0.001j])
def test_precise_evaluation_survives_cancellation(point):
    terms = {m: Fraction(int(c), 3) for m, c in sympy.Poly((x - 1) ** 6).terms()}
    assert Evaluator([terms], 1).precisely(np.array([[point]]))[0, 0] == pytest.approx(
        (point - 1) ** 6 / 3, rel=1e-10, abs=0
    )


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_lagrange_weights_are_exact_on_polynomials(derivative):
    rng = np.random.default_rng(derivative)
    nodes, polynomial = (
        np.arange(-3, 4) + rng.uniform(-0.3, 0.3, (20, 7)),
        np.polynomial.Polynomial(rng.random(7)),
    )
    assert (lagrange_weights(nodes, derivative) * polynomial(nodes)).sum(axis=1) == pytest.approx(
        polynomial.deriv(derivative)(0)
    )
