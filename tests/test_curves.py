import math

import numpy as np
import pytest
import sympy
from reference import CASES, Motion, check_case, group, quietly, shape
from scipy import integrate

import nagpde

x, y = sympy.symbols("x y")
CARDIOID = (x**2 + y**2) ** 2 + 4 * x * (x**2 + y**2) - 4 * y**2


@pytest.mark.parametrize("name", group("curves"))
def test_reference_curve(name):
    check_case(name, found=shape(name))


@pytest.mark.parametrize(
    "name", ["lemniscate", "cardioid", "astroid", "quadrifolium", "crossing circles", "Viviani's curve"]
)
@pytest.mark.parametrize(("seed", "scale"), [(2, "1/1000"), (3, "7/10"), (4, "1000")])
def test_moved_turned_and_scaled(name, seed, scale):
    motion = Motion.random(len(CASES[name]["variables"]), seed)
    scale = sympy.Rational(scale)
    check_case(name, Motion(motion.rotation, scale, motion.shift * scale / motion.scale), seed=seed)


@pytest.mark.parametrize("order", [2, 4, 6, 8, 10])
@pytest.mark.parametrize("spacing", ["uniform", "curvature"])
def test_full_order_through_a_cusp(order, spacing):
    sizes = [80, 120] if order == 10 else [100, 200]
    table = nagpde.converge(shape("cardioid"), "x + y", sizes=sizes, order=order, spacing=spacing)
    assert order - 0.2 < table.observed_orders[1] < order + 0.7


@pytest.mark.parametrize(
    ("equation", "degrees", "sheets"),
    [
        ("y^2 - x^4 + x^6", (1, 1), 2),
        ("y^2 - x^10 + x^12", (1, 1), 2),
        ("(y - x^2)^2 - x^5 + x^6 + y^6", (2,), 1),
        ("y^3 - x^4 + x^6 + y^6", (3,), 1),
        ("y^4 - x^5 + x^6 + y^6", (4,), 1),
        ("(x^2 + y^2)^2 + 3*x^2*y - y^3", (1, 1, 1), 3),
        ("(y^2 + x^6)*(x^2 + y^2 - 2*x)", (1, 1, 1), 1),
    ],
)
def test_local_structure_and_two_seeds(equation, degrees, sheets):
    shapes = [nagpde.decompose(equation, seed=seed) for seed in (1, 2)]
    for found in shapes:
        assert [(s.local_degrees, s.sheets) for s in found.singular_points] == [(degrees, sheets)]
    first, second = (nagpde.solve(found, "sin(x) + y", tol=1e-10).values_at([0, 0]) for found in shapes)
    assert first == pytest.approx(second, abs=1e-10)


@pytest.mark.parametrize(
    ("equations", "lengths"),
    [
        ("(x^2 + y^2 - 1)^2", [2 * math.pi]),
        (sympy.expand((x**2 + y**2 - sympy.sqrt(2)) ** 2), [2 * math.pi * 2**0.25]),
        (
            sympy.expand(
                CARDIOID.subs(
                    {x: (x - y) / sympy.sqrt(2) + sympy.sqrt(3), y: (x + y) / sympy.sqrt(2)},
                    simultaneous=True,
                )
            ),
            [16],
        ),
        (sympy.expand(CARDIOID.subs(x, x - sympy.pi)), [16]),
        (["x^2 + y^2 + z^2 - 1", "x^2 + y^2 - 1"], [2 * math.pi]),
        (["x^2 + y^2 + z^2 - 1", "(z - 0.6)*(z + 0.8)^2"], [1.2 * math.pi, 1.6 * math.pi]),
        (["(x^2 + y^2 - 1)*(x - 5)", "(x^2 + y^2 - 1)*(y - 5)"], [2 * math.pi]),
        ("(x^2 + y^2 - 1)*((x - 10^6)^2 + y^2 - 10^-12)", [2e-6 * math.pi, 2 * math.pi]),
        # One irreducible curve, whose two circles are 2e-5 apart.
        ("(x^2 + y^2 - 1)^2 - 4e-10*(1 + x^2)", [2 * math.pi] * 2),
    ],
)
def test_lengths(equations, lengths):
    tolerance = 1e-4 if "4e-10" in str(equations) else 1e-12
    assert sorted(p.measure for p in quietly(equations).pieces) == pytest.approx(
        lengths, rel=tolerance, abs=0
    )


@pytest.mark.parametrize(("gap", "pieces"), [("- 1e-14", 1), ("+ 1e-14", 2)])
def test_no_hop_at_a_near_crossing(gap, pieces):
    found = nagpde.decompose(f"(x^2 + y^2)^2 - 2*(x^2 - y^2) {gap}")
    assert (len(found.pieces), found.singular_points) == (pieces, ())


def test_rounded_cusp_is_refused_not_guessed():
    rounded = sympy.expand(
        CARDIOID.xreplace({x: math.cos(1) * x - math.sin(1) * y + 0.1, y: math.sin(1) * x + math.cos(1) * y})
    )
    with pytest.raises(nagpde.ComputationError, match="coefficients exactly"):
        nagpde.decompose(rounded)


def test_cells_of_the_lemniscate():
    cells = shape("lemniscate").cells
    assert len(cells.vertices) - len(cells.edges) == -1
    for points in (cells.vertices, cells.edge_points):
        a, b = points.T
        assert np.abs(a**4 - a**2 + b**2).max() < 1e-14


@pytest.mark.parametrize(
    ("name", "words"),
    [("limacon with an isolated point", "isolated"), ("oval beside an unbounded branch", "unbounded")],
)
def test_what_is_left_out_is_named(name, words):
    with pytest.warns(nagpde.NagpdeWarning, match=words):
        nagpde.decompose(CASES[name]["equations"])


@pytest.mark.parametrize("name", group("refusals"))
def test_refusal(name):
    with pytest.raises(nagpde.InputError, match="|".join(CASES[name]["message_has_one_of"])):
        nagpde.decompose(CASES[name]["equations"], CASES[name]["variables"])


def test_lost_paths_are_made_up_for(monkeypatch):
    from nagpde.decomposition.build import build
    from nagpde.decomposition.critical import paths, points
    from nagpde.engines.bertini2 import Bertini2
    from nagpde.text import read_equations

    class Lossy(Bertini2):
        def solve(self, system, seed):
            return super().solve(system, seed)[:1]

    monkeypatch.setattr(points, "total_degree", lambda *given: paths.total_degree(*given)[:1])
    found = build(read_equations("(x^2 + y^2)^2 - 2*(x^2 - y^2) + 1/2"), "lossy", Lossy(), 1)
    assert len(found.pieces) == 2
    assert build(read_equations("x^6 - x^4 + y^2"), "lossy", Lossy(), 1).singular_points[0].sheets == 2


@pytest.mark.parametrize(
    ("equation", "multiplicity", "real"),
    [("x^4 - x^2 + y^2", 2, 2), ("(x - 1/3)^4 + y^4 - (x - 1/3)*((x - 1/3)^2 + 5*y^2)", 3, 1)],
)
def test_an_ordinary_point_needs_no_tracker(equation, multiplicity, real):
    from nagpde.decomposition.build import build
    from nagpde.text import read_equations

    (point,) = build(read_equations(equation), "none", None, 2).singular_points
    assert (list(point.local_degrees), point.sheets) == ([1] * multiplicity, real)


def test_parametric_scheme_matches_quadrature():
    u = nagpde.solve_parametric(["cos(t)", "sin(t)", "sin(2*t)"], "1 + x", "1 + x", n=400, exact=1)
    assert u.max_error < 1e-13
    u = nagpde.solve_parametric(["2*cos(t)", "2*sin(t)"], "x", n=64, order=4, exact="4*x/5")
    assert 0.5 < u.error_estimate / u.max_error < 2
    length = integrate.quad(
        lambda t: math.hypot(math.sin(t), math.cos(t) / 50**0.5), 0, 2 * math.pi, limit=200
    )[0]
    assert shape("ellipse").pieces[0].measure == pytest.approx(length, rel=1e-9)


@pytest.mark.parametrize(
    ("curve", "words"),
    [(["cos(t)", "t"], "close up"), (["cos(t)^3", "sin(t)^3"], "vanishes"), (["cos(t)"], "two or more")],
)
def test_bad_parameterization(curve, words):
    with pytest.raises(nagpde.InputError, match=words):
        nagpde.solve_parametric(curve, "x")


def test_parametric_solver_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr("nagpde.finite_differences.linear.factorized", lambda *_, **__: lambda r, _: 1e-9 * r)
    with pytest.raises(nagpde.ComputationError, match="did not converge"):
        nagpde.solve_parametric(["cos(t)", "sin(t)"], "x", n=50)


@pytest.mark.parametrize("name", ["lemniscate", "astroid", "Viviani's curve"])
def test_panels_give_the_same_together_and_alone(name):
    piece = shape(name).pieces[0]
    many = np.random.default_rng(0).uniform(0, piece.measure, 400 * len(piece.panels))
    for what in (piece.points, piece.tangents):
        assert np.abs(what(many)[:50] - what(many[:50])).max() < 1e-14
