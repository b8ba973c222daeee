"""f, c and exact solutions, as people write them."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from reference import shape
from test_solve import circle

import nagpde
from nagpde.formulas.formula import Formula

x, y = sympy.symbols("x y")
quiet = pytest.mark.filterwarnings("ignore::nagpde.NagpdeWarning")


def values(f, points, origin=(0.0, 0.0), variables=("x", "y")):
    return Formula(f, variables, "f")(np.array(origin), np.array(points, float))


@pytest.mark.slow
def test_function_for_one_point_that_reduces_over_arrays():
    assert nagpde.solve(circle(), lambda x, y: np.max([x, y]), tol=1e-5)([1, 0]) == pytest.approx(
        0.703502, abs=1e-5
    )
    points = np.random.default_rng(0).normal(size=(500, 2))
    assert values(lambda x, y: np.sum(np.array([x, y]) ** 2), points) == pytest.approx(
        (points**2).sum(axis=1)
    )
    assert values(lambda x, y: np.all(x > 2), points).sum() == (points[:, 0] > 2).sum() > 0
    with pytest.warns(nagpde.NagpdeWarning, match="each point alone"):
        found = values(lambda x, y: x / np.linalg.norm([x, y]), points)
    assert found == pytest.approx(points[:, 0] / np.hypot(*points.T))


def test_function_may_need_arrays_and_write_into_them():
    def clipped(x, y):
        x[x < 0] = 0
        return x

    assert values(clipped, [[-1, 0], [2, 0]]).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("f", "value"),
    [
        (lambda x, y, t: x + 10 * t, 12),
        (lambda a, b, c: a + 10 * c, 31),
        (lambda y, scale=5: scale * y, 15),
        (lambda t, b, y: b, 2),
        (lambda *, y, t: y - t, 2),
        (lambda t, *rest: t + sum(rest), 6),
        (lambda *p: p[1], 2),
    ],
)
def test_arguments_bind_by_name(f, value):
    assert values(f, [[1, 2, 3]] * 4, (0.0,) * 3, ("t", "x", "y")).tolist() == [value] * 4


def test_arguments_that_are_partly_named():
    with pytest.warns(nagpde.NagpdeWarning, match=r"called with \(y, x\)"):
        assert values(lambda y, s: s, [[1, 2]]) == 1
    with pytest.raises(nagpde.InputError, match="name its arguments"):
        values(lambda x, y, z: z, [[1, 2]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.solve(lambda x, y: np.ma.sqrt(x)), "masked"),
        (lambda m: m.solve(np.ma.masked_less(m.points[:, 0], 0)), "masked"),
        (lambda m: m.solve(lambda x, y: x + 1j * y), "not real"),
        (lambda m: m.function(np.exp(1j * m.points[:, 0])), "complex"),
        (lambda m: m.function(m.points[:, 0])(np.array([1 + 1j, 0])), "complex"),
        (lambda m: m.solve(np.ones(7)), "60 values"),
        (lambda m: m.solve(np.full(60, np.nan)), "not finite"),
        (lambda m: nagpde.solve(m.shape, np.ones(60)), "discretize"),
        (lambda m: m.solve(10**400), "double precision"),
        (lambda m: m.solve(lambda x, y: 10**400), "real number"),
        (lambda m: nagpde.solve(m.shape, 1, tol=10**400), "double precision"),
        (lambda m: nagpde.solve(m.shape, 1, n=10**400), "limit"),
        (lambda m: nagpde.solve(m.shape, 1, pins={(1, 0): 10**400}), "double precision"),
        (lambda m: m.solve(exact=sympy.Piecewise((x, x > 0), (0, True))), "kink"),
        (lambda m: m.solve(sympy.Piecewise((x, x > 0))), "not finite"),
    ],
)
def test_nothing_is_dropped_silently(call, words):
    with pytest.raises(nagpde.InputError, match=words):
        call(nagpde.discretize(circle(), 60))


def test_nodal_values_and_solutions_as_data():
    mesh = nagpde.discretize(shape("crossing circles"), 200)
    first = mesh.solve("x + y^2")
    u = mesh.solve(first.values, c=list(np.ones(200)))
    again = nagpde.solve(mesh.shape, first, tol=1e-9)
    crossing = [0.5, 3**0.5 / 2]
    assert u.values_at(crossing) == pytest.approx(again.values_at(crossing), abs=u.error_estimate + 1e-9)
    assert u.error_estimate < 1e-8 and u.integral() == pytest.approx(first.integral())


def test_piecewise_data():
    points = np.random.default_rng(1).normal(size=(300, 2))
    a, b = points.T
    f = sympy.Piecewise((sympy.log(x), (x > 0) & (y <= 1)), (y, (x < -1) | sympy.Eq(y, 7)), (3, True))
    known = np.select([(a > 0) & (b <= 1), a < -1], [np.log(np.abs(a)), b], 3)
    assert values(f, points) == pytest.approx(known, abs=1e-14)
    assert values("where(x >= y, 1/x, 2)", [[0, 1], [4, 4], [0.5, 0]]).tolist() == [2, 0.25, 2]


def test_cancellation_is_caught_without_extended_precision(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    t = np.geomspace(1e-30, 1, 400)
    points = np.stack([t, t], axis=1)
    assert values("(1 - cos(x))/x^2", points) == pytest.approx(np.sinc(t / 2 / np.pi) ** 2 / 2, abs=2e-13)
    assert values("(exp(y) - 1)/y", points) == pytest.approx(np.expm1(t) / t, abs=5e-13)
    assert values("exp(900*x)/(1 + exp(900*x))", [[1, 0]]) == 1


def test_cancellation_is_caught_at_every_point():
    t = np.linspace(-1, 1, 250_000)
    found = values(sympy.expand((x - 1000) ** 5), np.stack([t, t], axis=1), (1000.0, 0.0))
    assert np.abs(found - t**5).max() < 1e-13


@pytest.mark.parametrize("seed", range(4))
def test_rational_functions_against_fractions(seed):
    rng = np.random.default_rng(seed)
    centre, points = float(10**seed), rng.uniform(-1, 1, (20, 2))
    f = sympy.expand((x - 10**seed + y / 3) ** 9) / sympy.expand(1 + (x - 10**seed) ** 4)
    pairs = [map(Fraction, point) for point in points]
    known = np.array([float((a + b / 3) ** 9 / (1 + a**4)) for a, b in pairs])
    assert np.abs(values(f, points, (centre, 0.0)) - known).max() < 2e-13 * np.abs(known).max()


def test_mean_of_the_exact_solution_is_no_error_when_c_is_zero():
    table = nagpde.converge(circle(), c=0, exact="exp(x) + 5", sizes=np.array([40, 80]), order=4)
    assert table.errors[1] < 1e-3 and table.observed_orders[1] == pytest.approx(4, abs=0.3)
    assert nagpde.solve(circle(), c=0, exact="x^2 + 5").max_error < 1e-11


@quiet
@pytest.mark.parametrize(("radius", "c"), [("0.001", 1), ("1", 1e-6), ("1", 1e-11), ("1000", 1e-13)])
def test_units_and_small_c(radius, c):
    gain = 1 / (c + 1 / float(radius) ** 2)
    u = nagpde.solve(circle(radius), "x", c, exact=lambda x, y: gain * x)
    assert u.max_error <= u.error_estimate < 1e-13 * float(radius) / c
    assert np.ptp(u.values - gain * u.points[:, 0]) < 1e-10 * gain * float(radius)
    lifted = nagpde.solve(circle(radius), "1 + x^2", c)
    assert lifted.values.mean() * c == pytest.approx(1 + float(radius) ** 2 / 2, rel=1e-4)


def test_small_c_on_a_surface_and_a_parameterized_curve():
    u = nagpde.solve(shape("sphere"), "z", 1e-7, exact="z/(2 + 1e-7)", tol=1e-3)
    assert u.max_error <= u.error_estimate
    u = nagpde.solve_parametric(["cos(t)", "sin(t)"], "y", 1e-8, exact="y/(1 + 1e-8)")
    assert u.max_error <= u.error_estimate < 1e-5


@pytest.mark.parametrize("f", ["sign(x + 2*y)", "sign(x)*y^2", "where(x > 1/2, 2, -1)"])
def test_jump_that_integrates_to_zero(f):
    u = nagpde.solve(circle(), f, 0, tol=1e-2)
    assert abs(u.integral()) < 1e-10 and 0.1 < u.values.max() < 2
    with pytest.raises(nagpde.InputError, match="integrate to zero"):
        nagpde.solve(circle(), f + " + 1/10", 0, tol=1e-4)


def test_jump_on_the_sphere():
    u = nagpde.solve(shape("sphere"), "sign(z)", 0, n=1000, order=4)
    assert abs(u([0, 0, 1]) - math.log(2)) <= u.error_estimate < 0.1


@quiet
def test_estimate_on_a_bend_of_1e_minus_7():
    equation = y**2 - (x**2 + sympy.Rational(1, 10**14)) * (1 - x**2)
    along = sympy.Matrix([-equation.diff(y), equation.diff(x)])
    along /= sympy.sqrt(along.dot(along))
    slope = along[0] + along[1]
    found = nagpde.decompose(equation)
    for f in (x + y - along.dot([slope.diff(x), slope.diff(y)]), None):
        u = nagpde.solve(found, f, exact=x + y)
        assert u.max_error <= u.error_estimate < 1e-6


def test_parameters_are_stored_and_serve_later_formulas(tmp_path):
    nagpde.decompose("x^2 + y^2 = R^2", param={"k": Fraction(1, 3), "R": "6*k"}).save(tmp_path / "c.nag")
    found = nagpde.load(tmp_path / "c.nag")
    assert found.variables == ("x", "y") and found.report()["parameters"] == {"k": "1/3", "R": "2"}
    for f in ("x/R^2 + k*x", x / sympy.Symbol("R") ** 2 + x / 3, lambda x, R, k: x / R**2 + k * x):
        assert nagpde.solve(found, f, "k", exact="x").max_error < 1e-10


@pytest.mark.parametrize("text", ["x^2 + y^2 = 10**400", "x^2 + y^2 = 10**-400", "(x - 10^400)^2 + y^2 = 1"])
def test_size_that_doubles_cannot_hold(text):
    with pytest.raises(nagpde.InputError, match="change the unit"):
        nagpde.decompose(text)


def test_error_about_dimension_lists_the_variables():
    with pytest.raises(nagpde.InputError, match="dimension 4 in the variables .*a, b.*`param`"):
        nagpde.decompose("x^2/3 + a*y^2 + b*z^2 = 1")
