import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy

from nagpde.algebra import groebner as groebner_module
from nagpde.algebra.elimination import count_points, count_weighted, dimension_of, real_solutions
from nagpde.algebra.evaluation import EPS, PolynomialEvaluator
from nagpde.algebra.frame import terms
from nagpde.algebra.groebner import groebner
from nagpde.algebra.ring import Ring, irreducible_factors, polynomials, rational, real
from nagpde.algebra.sliced import Sliced
from nagpde.algebra.variety import Variety
from nagpde.finite_differences.stencils.lagrange import lagrange_weights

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
    assert PolynomialEvaluator([terms], 1).precisely(np.array([[point]]))[0, 0] == pytest.approx(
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


@pytest.mark.parametrize("power", [1, 2, 5, 9])
def test_excluded_points_are_removed_with_all_their_multiplicity(power):
    ring, polys = ring_of([x**power * (x - 1) ** 2, y**3 * (y**2 + 2), z - x * y, x, y, z])
    assert count_weighted(ring, polys[:3], polys[3:]) == 5 * (power + 2) - 3 * power


def dense(ring, degree, rng):
    terms = (m for m in itertools.product(range(degree + 1), repeat=ring.n) if sum(m) <= degree)
    return ring.context.from_dict({(*m, 0, 0): int(rng.integers(-9, 10)) for m in terms})


@pytest.mark.parametrize("seed", range(12))
def test_matrices_and_buchberger_give_one_basis(seed, monkeypatch):
    rng, ring = np.random.default_rng(seed), Ring(3 + seed % 2)
    a, b, c, d = (dense(ring, int(k), rng) for k in rng.integers(1, 4, 4))
    system = [[a, b, c, d], [a * b, a * c, d**2], [a**2, b, c, ring.w * d - 1]][seed % 3]
    monkeypatch.setattr(groebner_module, "LIGHT", math.inf)
    known = sorted(map(str, groebner(ring.modular(system))))
    monkeypatch.setattr(groebner_module, "LIGHT", 0)
    monkeypatch.setattr(groebner_module, "FEW", 0)
    assert sorted(map(str, groebner(ring.modular(system)))) == known
    # Monomials outgrow a machine word on the way.
    monkeypatch.setattr(groebner_module, "fits", lambda prime, variables, degree: degree < 5)
    assert sorted(map(str, groebner(ring.modular(system)))) == known


@pytest.mark.parametrize("size", [1e-3, 0.5, 30])
def test_sliced_evaluation_is_within_its_bound(size):
    ring, (poly,) = ring_of([(x / 3 + y - 2 * z / 7 - sympy.Rational(1, 5)) ** 12 + x * z])
    poly = ring.numeric(poly)
    points = size * np.random.default_rng(0).standard_normal((30, 3))
    exact = np.array([real(poly(*map(rational, point))) for point in points])
    values, sizes = (a[:, 0] for a in Sliced([terms(poly)], 3)(points))
    assert (np.abs(values - exact) <= EPS * (sizes + np.abs(exact))).all()
    assert size > 1 or np.median(sizes / PolynomialEvaluator([terms(poly)], 3)(points, 1)[1][:, 0]) < 1e-3


@pytest.mark.parametrize("slack", [0, 1e-9])
def test_projection_onto_a_dense_surface_keeps_its_digits(slack):
    turn, shift = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]), sympy.Rational(1, 4)
    ring, (poly,) = ring_of([sum((form / 7 - shift) ** 14 for form in turn @ X) - 1])
    variety, rng = Variety([terms(ring.numeric(poly))], 1.0, 2), np.random.default_rng(0)
    rays = rng.uniform(-1, 1, (300, 3))
    near = rays / np.linalg.norm(rays, 14, axis=1, keepdims=True) * rng.uniform(0.99, 1.01, (300, 1))
    points, converged = variety.project((near + 0.25) @ turn / 7, slack=slack)
    assert converged.all()
    assert np.linalg.norm(points @ turn.T / 7 - 0.25, 14, axis=1) == pytest.approx(1, abs=slack + 2e-13)


def test_stacked_inverse_is_the_pseudo_inverse():
    ring, polys = ring_of([x**2 + y**2 + z**2 - 1, x * y - z])
    jacobians = np.random.default_rng(0).standard_normal((100, 2, 3)) * [[1], [1e-4]]
    inverses = Variety([terms(ring.numeric(p)) for p in polys], 1.0, 1).inverse(jacobians)
    assert inverses == pytest.approx(np.linalg.pinv(jacobians), rel=1e-8)


def test_factors_of_a_polynomial_whose_axes_split_it_finely():
    _, (f, g) = ring_of([x**40 + y**40 + x**3 * y**7 + x * y - 1, x**2 + y**2 - 4])
    assert irreducible_factors(f) == [f]
    assert sorted(p.total_degree() for p in irreducible_factors(f * g**2)) == [2, 40]
