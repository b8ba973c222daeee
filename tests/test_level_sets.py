"""Shapes that are meshed from their formulas alone: level sets, and cut surfaces of high degree."""

import itertools
import re

import numpy as np
import pytest
import sympy
from scipy.integrate import dblquad, quad

import nagpde
from nagpde.decomposition import routes
from nagpde.decomposition.implicit.functions import ImplicitFunction
from nagpde.errors import ComputationError, InputError, NagpdeWarning
from nagpde.text import read_equations

CATENOID = np.pi * (2 + np.sinh(2))
GYROID = "sin(x)*cos(y) + sin(y)*cos(z) + sin(z)*cos(x)"
CELL = ["0 <= x <= 2pi", "0 <= y <= 2pi", "0 <= z <= 2pi"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def pieces(shape):
    return sorted((piece.measure, piece.euler_characteristic) for piece in shape.pieces)


def of_revolution(slope, radius):
    return quad(lambda r: 2 * np.pi * r * np.hypot(1, slope(r)), 0, radius, points=[radius / 200])[0]


@pytest.fixture(scope="module")
def catenoid(tmp_path_factory):
    path = tmp_path_factory.mktemp("level") / "catenoid.nag"
    nagpde.decompose(["x^2 + y^2 = cosh(z)^2", "-1 <= z <= 1"]).save(path)
    return nagpde.load(path)


@pytest.mark.parametrize(
    "text",
    [
        "sin(x*y) + cosh(x - y)/(2 + cos(y)) + tanh(3x) - erf(y)^3",
        "atan2(y, x + 3)*log(x^2 + y^2 + 1) + (x + 3)^y + asinh(x)*atan(5y) + cbrt(x - 4)",
        "cos(3*sqrt(x^2 + y^2)) + sin(2x)/x + cos(4*atan2(y, x - 3)) + asin(x/3) + x^5*y^3 - 7x*y^2",
        "x/sqrt(x^2 + 4y^2) + sin(3*atan2(y, x)) + (x + 3)^2*log(x + 3) + max(sin(x), y) - min(x, y^2, 1/2)",
    ],
)
def test_enclosures_hold_the_values_and_derivatives_are_those_of_the_values(text):
    rng, (expression,) = np.random.default_rng(0), read_equations(text).expressions
    function = ImplicitFunction(expression, ("x", "y"), np.array([0.25, -0.5]), 2.0)
    centres, radii = rng.uniform(-1, 1, (2, 500)), 10 ** rng.uniform(-6, 0, (2, 500))
    found, points = function.over(centres, radii), (centres + radii * rng.uniform(-1, 1, (2, 500))).T
    values, gradients, hessians = function.at(points, 2)
    assert ((found.value.low <= values) & (values <= found.value.high)).all()
    assert ((found.gradient.low <= gradients.T) & (found.gradient.high >= gradients.T)).all()
    assert np.median(found.value.width) < 0.5
    for axis, step in enumerate(1e-6 * np.eye(2)):
        ahead, behind = function.at(points + step, 1), function.at(points - step, 1)
        assert (ahead[0] - behind[0]) / 2e-6 == pytest.approx(gradients[:, axis], rel=1e-5, abs=1e-6)
        assert (ahead[1] - behind[1]) / 2e-6 == pytest.approx(hessians[:, axis], rel=1e-5, abs=1e-6)
    if not expression.has(sympy.asinh):  # SymPy's cube root is complex
        plain = sympy.lambdify(sympy.symbols("x y"), expression, "scipy")(*(points + [0.25, -0.5]).T)
        assert values == pytest.approx(plain, abs=1e-11)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        (["x = cos(z)", "y = sin(z)", "0 <= z <= 7"], [(7 * 2**0.5, 1)]),
        (["sqrt(x^2 + y^2) <= 1 + 0.3*cos(4*atan2(y, x))"], [(1.045 * np.pi, 1)]),
        (["0 <= y <= sin(x)", "0 <= x <= pi"], [(2, 1)]),  # three boundaries through each corner
        (["0 <= y <= 1 + cos(x)", "abs(x) <= 4"], [(4 - np.pi + np.sin(4), 1)] * 2 + [(2 * np.pi, 1)]),
        (
            ["exp(-x^2 - y^2) + exp(-10^10*((x - 9)^2 + y^2)) >= 1/2"],
            [(np.pi * np.log(2) / k, 1) for k in (1e10, 1)],
        ),
        slow(["sin(x) <= y <= sin(x) + 1/1000", "0 <= x <= 6"], [(0.006, 1)]),
        slow(["0 <= y <= sqrt(x)*exp(-x)", "x <= 2"], [(quad(lambda x: x**0.5 * np.exp(-x), 0, 2)[0], 1)]),
        slow(["((3x + 4z)/5 - 10^6)^2 + y^2 = cosh((4x - 3z)/5)^2", "abs(4x - 3z) <= 5"], [(CATENOID, 0)]),
        slow(["x^2 + y^2 = cosh(10^6*z)^2/10^12", "z^2 <= 10^-12"], [(CATENOID * 1e-12, 0)]),
        slow(["exp(-x^2 - y^2 - z^2) = 1/2", "x^2 + y^2 + z^2 <= 10^16"], [(4 * np.pi * np.log(2), 2)]),
        slow(
            ["sin(10z) = 0", "x^2 + y^2 + z^2 <= 1"],
            sorted((np.pi * (1 - (k * np.pi / 10) ** 2), 1) for k in range(-3, 4)),
        ),
        slow(
            ["z = exp(-10^6*(x^2 + y^2))/10^3", "x^2 + y^2 <= 1"],
            [(of_revolution(lambda r: 2e3 * r * np.exp(-1e6 * r * r), 1), 1)],
        ),
        slow(
            ["z = sin(sqrt(x^2 + y^2))/sqrt(x^2 + y^2)", "x^2 + y^2 <= 64"],
            [(of_revolution(lambda r: np.cos(r) / r - np.sin(r) / r**2, 8), 1)],
        ),
        slow(["x^2 + y^2 = z^2", "cosh(z) <= cosh(1)"], [(np.pi * 2**0.5, 1)] * 2),
    ],
)
def test_pieces_have_their_measure_and_topology(statements, expected):
    found = pieces(nagpde.decompose(statements, seed=5))
    assert [chi for _, chi in found] == [chi for _, chi in expected]
    assert [own for own, _ in found] == pytest.approx([own for own, _ in expected], rel=1e-8, abs=0)


def test_a_saved_level_set_takes_conditions_on_each_boundary(catenoid):
    assert pieces(catenoid) == [(pytest.approx(CATENOID, rel=1e-9), 0)]
    u = nagpde.solve(catenoid, f=0, c=0, dirichlet={1: -1, 2: 1}, tol=1e-7)  # z is harmonic there
    assert u.values == pytest.approx(u.points[:, 2], abs=1e-7)
    assert float(catenoid.compute("integ(gauss_curvature)")) == pytest.approx(-4 * np.pi * np.tanh(1))


def test_elements_end_on_a_jump_of_the_data(catenoid):
    u = nagpde.solve(catenoid, f=0, c=0, a="where(z > 1/3, 4, 1)", dirichlet={1: 0, 2: 1}, tol=1e-7)
    assert u([np.cosh(1 / 3), 0, 1 / 3]) == pytest.approx(8 / 9, abs=1e-7)
    assert len(u.values) < 30_000


def test_a_jump_on_a_level_curve():
    helix = nagpde.decompose(["x = cos(z)", "y = sin(z)", "0 <= z <= 3"])
    u = nagpde.solve(helix, f=0, c=0, a="where(z > 1, 4, 1)", dirichlet={1: 0, 2: 1}, tol=1e-10)
    assert u([np.cos(1), np.sin(1), 1]) == pytest.approx(2 / 3, abs=1e-10)


@pytest.mark.parametrize(
    ("statements", "kind", "words"),
    [
        ([GYROID], InputError, r"not given by polynomials.*x\^2 \+ y\^2 \+ z\^2 <="),
        (["exp(x) + y^2 = 0", "x^2 <= 1"], InputError, "empty"),
        (["sin(x - 1)*sin(y) = 0", "x^2 + y^2 <= 4"], ComputationError, r"singular at \(1, 0\)"),
        (["sin(x) + y + z + w = 0"], InputError, "dimension 3"),
    ],
)
def test_refusals_name_the_cause(statements, kind, words):
    with pytest.raises(kind, match=words):
        nagpde.decompose(statements)


def test_a_dense_surface_needs_no_sweep():
    rng, powers = np.random.default_rng(1), itertools.product(range(8), repeat=3)
    small = " + ".join(f"({rng.integers(-9, 10)})*x^{i}*y^{j}*z^{k}" for i, j, k in powers if i + j + k == 7)
    shape = nagpde.decompose([f"z = ({small})/10^9", "x^2 + y^2 + z^2 <= 1", "x >= 0"])
    assert shape.pieces[0].kind == "trimmed" and shape.pieces[0].boundaries == {1, 2}
    assert pieces(shape) == [(pytest.approx(np.pi / 2, rel=1e-9), 1)]


@pytest.mark.slow
def test_the_gyroid_in_its_cell_is_the_same_for_every_seed_and_can_be_exported(tmp_path):
    meshio = pytest.importorskip("meshio")
    with pytest.warns(NagpdeWarning, match=r"isolated points .*\(0, 0, 0\)"):
        first, second = (nagpde.decompose([GYROID, *CELL], seed=seed) for seed in (1, 2))
    assert pieces(first) == [(pytest.approx(second.pieces[0].measure, rel=1e-9), -3)]
    first.save(tmp_path / "cell.vtu")
    first.plot(tmp_path / "cell.png")
    mesh = meshio.read(tmp_path / "cell.vtu")
    a, b, c = mesh.points[mesh.cells_dict["triangle"].T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(
        first.pieces[0].measure, rel=3e-3
    )


@pytest.mark.slow
def test_a_dense_surface_with_a_node_has_two_values_there(tmp_path):
    rng, powers = np.random.default_rng(3), itertools.product(range(9), repeat=3)
    rest = " + ".join(
        f"({rng.integers(-50, 51)})*x^{i}*y^{j}*z^{k}" for i, j, k in powers if 3 <= i + j + k <= 8
    )
    nagpde.decompose([f"99*(x^2 + y^2 - z^2) + {rest}", "x^2 + y^2 + z^2 <= 1"]).save(tmp_path / "node.nag")
    u = nagpde.solve(tmp_path / "node.nag", f=0, c=0, dirichlet="sign(z)", tol=1e-6)
    assert u.values_at([0, 0, 0]) == pytest.approx([-1, 1], abs=1e-6)


@pytest.mark.parametrize("slit", ["x < 0 or abs(y) > 0", "x < 0 or y^2 > 0"])
def test_a_slit_of_no_width_is_closed_with_a_warning(slit):
    with pytest.warns(NagpdeWarning, match="inequality 3 is strict"):
        shape = nagpde.decompose(["exp(x^2 + y^2) <= exp(1)", slit])
    assert pieces(shape) == [(pytest.approx(np.pi), 1)]


def test_a_turned_cap_takes_few_elements():
    # The product is a harmonic of degree 2 with no flux through the cut.
    cap = nagpde.decompose("x^2 + y^2 + z^2 = 1; 2*x + 3*y + 6*z >= 0")
    across, along = "(3*x - 6*y + 2*z)/7", "(6*x + 2*y - 3*z)/7"
    u = nagpde.solve(cap, f"7*({across})*({along})", exact=f"({across})*({along})", tol=1e-8)
    assert u.max_error <= 1e-8 and len(u.values) < 10_000


def test_triangles_keep_the_order_of_the_sweeps_pieces(monkeypatch):
    text = "x^2 + y^2 + z^2 = 1; (3*x + 4*y + z - 1)*(3*x + 4*y + z + 3) >= 0"
    found = nagpde.decompose(text).pieces
    monkeypatch.setattr(routes, "FEW_TILES", np.inf)
    swept = nagpde.decompose(text).pieces
    assert [own.kind for own in (*found, *swept)] == ["trimmed"] * 2 + ["swept"] * 2
    np.testing.assert_allclose([own.measure for own in found], [own.measure for own in swept], rtol=1e-7)


@pytest.mark.parametrize("text", ["x^2 + y^2 = 1; 0 <= z <= 1000", "x^2 + y^2 + 900*z^2 = 1; x <= 1/2"])
def test_a_thin_region_stays_with_the_sweep(text):
    assert nagpde.decompose(text).pieces[0].kind == "swept"


def moved(text):
    """Turned, shifted, and ten times the size."""
    forms = {"x": "(2x + 3y + 6z)/70 - 1", "y": "(3x - 6y + 2z)/70 + 3", "z": "(6x + 2y - 3z)/70"}
    return re.sub(r"\b[xyz]\b", lambda found: f"({forms[found[0]]})", text)


@pytest.mark.parametrize(
    ("bumps", "radius", "size"),
    [
        ("cos(4*acos(z/R))/10", lambda theta, phi: sympy.cos(4 * theta) / 10, 1),
        slow("cos(4*atan2(sqrt(x^2 + y^2), z))/10", lambda theta, phi: sympy.cos(4 * theta) / 10, 10),
        (
            "sin(acos(z/R))^3*cos(3*atan2(y, x) + 1)/5",
            lambda theta, phi: sympy.sin(theta) ** 3 * sympy.cos(3 * phi + 1) / 5,
            10,
        ),
    ],
)
def test_a_surface_in_spherical_angles_is_smooth_on_its_axis(bumps, radius, size):
    text = f"R = 1 + {bumps}".replace("R", "sqrt(x^2 + y^2 + z^2)")
    theta, phi = sympy.symbols("theta phi")
    r = 1 + radius(theta, phi)
    density = r * sympy.sqrt((r**2 + r.diff(theta) ** 2) * sympy.sin(theta) ** 2 + r.diff(phi) ** 2)
    area = dblquad(sympy.lambdify([theta, phi], density), 0, 2 * np.pi, 0, np.pi)[0]
    found = pieces(nagpde.decompose(text if size == 1 else moved(text)))
    assert found == [(pytest.approx(size**2 * area, rel=1e-7), 2)]


@pytest.mark.parametrize("count", [3, slow(4)])
def test_gauss_law_on_an_equipotential_that_is_beyond_algebra(count):
    charges = [
        "(x - 1)^2 + y^2 + z^2",
        "(x + 1)^2 + y^2 + z^2",
        "x^2 + (y - 1)^2 + z^2",
        "x^2 + y^2 + (z - 1)^2",
    ]
    potential = " + ".join(f"1/sqrt({square})" for square in charges[:count])
    shape = nagpde.decompose(f"{potential} = {count}/2")
    (expression,) = read_equations(potential).expressions
    field = sympy.sqrt(sum(expression.diff(axis) ** 2 for axis in expression.free_symbols))
    flux = nagpde.compute(shape, f"integ({field})", tol=1e-6)
    assert float(flux) == pytest.approx(4 * np.pi * count, abs=1e-6)
