"""Real projective shapes, and the Riemann surfaces of complex curves."""

import numpy as np
import pytest
import sympy

import nagpde
from nagpde.errors import InputError


def reloaded(tmp_path_factory, *arguments, **options):
    path = tmp_path_factory.mktemp("projective") / "shape.nag"
    nagpde.decompose(*arguments, **options).save(path)
    return nagpde.load(path)


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    return reloaded(tmp_path_factory, "x^2 + y^2 + z^2 >= 0", projective="real")


@pytest.fixture(scope="module")
def conic(tmp_path_factory):
    return reloaded(tmp_path_factory, "x^2 + y^2 + z^2", projective="complex")


def test_the_real_plane_has_the_even_harmonics(plane):
    assert plane.pieces[0].euler_characteristic == 1 and plane.report()["variables"] == ["x", "y", "z"]
    assert nagpde.eigs(plane, k=7, tol=1e-6).eigenvalues == pytest.approx([0, *[6] * 5, 20], abs=1e-6)


@pytest.mark.parametrize("f", ["7*x*y", lambda x, y, z: 7 * x * y])
def test_formulas_and_points_are_homogeneous(plane, f):
    assert nagpde.solve(plane, f=f, tol=1e-6)([[3, 3, 0], [-1, 1, 0]]) == pytest.approx([0.5, -0.5], abs=1e-6)


def test_what_depends_on_the_sign_or_phase_is_refused(plane, conic):
    for shape, f in ((plane, "x"), (plane, "exp(x)"), (plane, lambda x, y, z: x), (conic, "re(x*y)")):
        with pytest.raises(InputError, match="depends on the (sign|phase)"):
            nagpde.solve(shape, f=f)
    with pytest.raises(InputError, match="homogeneous"):
        nagpde.decompose("x^2 + y^2 - z", projective="real")
    with pytest.raises(InputError, match="odd degree"):
        nagpde.decompose(["x^2 + y^2 - z^2", "x >= 0"], projective="real")


def test_the_conic_is_a_round_sphere(conic):
    found = conic.compute("integ(1)", "mean(gauss_curvature)", "mean(abs(x)^2)")
    assert list(map(float, found)) == pytest.approx([2 * np.pi, 2, 1 / 3])
    u = nagpde.solve(conic, equation="u - lap(u) = abs(x)^2 - lap(abs(x)^2)", tol=1e-5)
    assert u([1, 1j, 0]) == pytest.approx(0.5, abs=1e-5)


def test_a_real_curve_closes_up_and_keeps_its_node():
    line = nagpde.decompose("x + 2y + 3z", projective="real")
    assert [piece.measure for piece in line.pieces] == pytest.approx([np.pi])
    lines = nagpde.decompose("x*y", "x,y,z", projective="real")
    assert [own["point"] for own in lines.report()["singular_points"]] == [pytest.approx([0, 0, 1])]
    u = nagpde.solve(lines, f="5*x*z + 5*y^2", tol=1e-9)
    assert u.values_at([0, 0, -1]) == pytest.approx([0, 2], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "genera", "branches"),
    [
        ("x^3 + y^3 + z^3", [1], []),
        ("y^2*z = x^3 + x^2*z", [0], [(1, 1)]),
        ("y^2*z^3 = x^5", [0], [(2,), (3,)]),
        ("x*(x^2 + y^2 - z^2)", [0, 0], [(1, 1)] * 2),
        ("(x^2 + y^2)^2 = sqrt(2)*z^2*(x^2 - y^2)", [0], [(1, 1)] * 3),
        ("y^2*z^3 = x^5 - x*z^4", [2], [(3,)]),
        ("(y*z - x^2)*(y*z - x^2 + y^2)", [0, 0], [(1, 1)]),
        ("x^2 + y^2 + z^2 + w^2; x^2 + 2y^2 + 3z^2 + 5w^2", [1], []),
        ("x*z - y^2; y*w - z^2", [0, 0], [(1, 1)] * 2),
        ("x*z - y^2; w^2 - y*z", [0], [(2,)]),
        ("(x = 0 and y = 0) or (z = 0 and w = 0)", [0, 0], []),
    ],
)
def test_the_genus_and_singular_points_of_complex_curves(text, genera, branches):
    shape = nagpde.decompose(text, projective="complex", seed=3)
    assert [1 - piece.euler_characteristic // 2 for piece in shape.pieces] == genera
    assert sorted(own.local_degrees for own in shape.singular_points) == branches


@pytest.mark.slow
def test_the_ruled_quadric_is_a_flat_torus_and_a_cubic_obeys_gauss_bonnet():
    quadric = nagpde.decompose("x^2 + y^2 - z^2 - w^2", projective="real")
    assert nagpde.eigs(quadric, k=9, tol=1e-6).eigenvalues == pytest.approx([0, *[4] * 4, *[8] * 4], abs=1e-6)
    cubic = nagpde.decompose("x^3 + y^3 + z^3 + w^3", projective="real")
    found = cubic.compute("integ(gauss_curvature)", "integ(x*y*lap(z*w) + dot(grad(x*y), grad(z*w)))")
    assert list(map(float, found)) == pytest.approx([2 * np.pi, 0], abs=1e-7)


@pytest.mark.slow
def test_a_cone_closes_up_to_a_spindle(tmp_path_factory):
    cone = reloaded(tmp_path_factory, "x^2 + y^2 - z^2", "x,y,z,w", projective="real")
    assert [(own.measure, own.euler_characteristic) for own in cone.pieces] == [
        (pytest.approx(2**1.5 * np.pi), 2)
    ]
    degrees = np.array([0, 1, 2**0.5, 2**0.5])
    assert nagpde.eigs(cone, k=4, tol=1e-6).eigenvalues == pytest.approx(degrees * (degrees + 1), abs=1e-6)
    assert [own["point"] for own in cone.report()["singular_points"]] == [pytest.approx([0, 0, 0, 1])]


def turned(text, names, seed, unit=0):
    """By Cayley's transform, which is exact. With an imaginary `unit` it is unitary."""
    skew, other = map(sympy.Matrix, np.random.default_rng(seed).integers(-1, 2, (2, len(names), len(names))))
    skew, x = skew - skew.T + unit * (other + other.T), sympy.symbols(list(names))
    turn = (sympy.eye(len(x)) - skew) * (sympy.eye(len(x)) + skew).inv()
    return sympy.sympify(text).xreplace(
        dict(zip(x, sympy.expand(turn.applyfunc(sympy.simplify) * sympy.Matrix(x))))
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:left out whiskers")
@pytest.mark.parametrize(
    ("text", "characteristics", "points", "curves"),
    [
        ("x*y*z + x*y*w + x*z*w + y*z*w", [1, 2], 4, 0),
        ("x**2*w - y**2*z", [0], 2, 1),
        ("x**2*y**2 + y**2*z**2 + z**2*x**2 - x*y*z*w", [1], 7, 6),
    ],
)
def test_singular_surfaces_agree_with_turned_copies(text, characteristics, points, curves):
    spectra = []
    for seed, own in enumerate((text, turned(text, "xyzw", 1))):
        shape = nagpde.decompose(own, "x,y,z,w", projective="real", seed=seed)
        assert sorted(piece.euler_characteristic for piece in shape.pieces) == characteristics
        assert (len(shape.singular_points), len(shape.singular_curves)) == (points, curves)
        spectra.append(nagpde.eigs(shape, k=6, tol=1e-5).eigenvalues)
    assert spectra[0] == pytest.approx(spectra[1], abs=2e-5)


@pytest.mark.slow
def test_crossing_planes_keep_their_own_values(tmp_path_factory):
    planes = reloaded(tmp_path_factory, "x*y", "x,y,z,w", projective="real")
    u = nagpde.solve(planes, f="7*x^2", tol=1e-6)
    assert sorted(u.values_at([0, 0, 1, 2])) == pytest.approx([0, 2], abs=1e-6)


@pytest.mark.slow
def test_a_rotation_carries_a_harmonic_round(plane):
    equation = "dt(u) + dot([-y, x, 0], grad(u)) = lap(u)"
    u = nagpde.evolve(plane, equation=equation, initial="x*z", until=0.5, tol=1e-6)
    assert u([0, 1, 1]) == pytest.approx(np.exp(-3) * np.sin(0.5) / 2, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("text", "turns"), [("y^2*z = x^3 + x^2*z", 2), ("y^2*z = x^3", 3)])
def test_the_total_curvature_of_a_singular_curve_counts_its_cusps(text, turns):
    found = nagpde.decompose(text, projective="complex").compute("integ(gauss_curvature)", tol=1e-5)
    assert float(found) == pytest.approx(2 * np.pi * turns, abs=1e-5)


def test_even_and_odd_functions_have_their_values(plane):
    text = "cos(3x) + y*sin(2z + x) + cosh(y)*z*tanh(4x)"
    x, y, z = point = np.array([2, -3, 6]) / 7
    expected = np.cos(3 * x) + y * np.sin(2 * z + x) + np.cosh(y) * z * np.tanh(4 * x)
    assert nagpde.solve(plane, exact=text, tol=1e-7)(point) == pytest.approx(expected, abs=1e-7)


def test_a_closed_up_cone_is_one_sphere_with_two_tips():
    cone = nagpde.decompose("x^2 + 2y^2 - z^2", "x,y,z,w", projective="real")
    assert [piece.euler_characteristic for piece in cone.pieces] == [2]
    assert [own.sheets for own in cone.singular_points] == [2]


def test_a_line_in_space_with_complex_coefficients(tmp_path_factory):
    line = reloaded(tmp_path_factory, "x + I*y = z; w = (1 + I)*x", projective="complex")
    assert line.coordinates == ("x", "y", "z", "w") and line.pieces[0].measure == pytest.approx(np.pi)
    assert float(line.compute("mean(abs(x + I*y - z)^2 + gauss_curvature)")) == pytest.approx(4)


@pytest.mark.slow
def test_the_rational_normal_cubic_is_a_round_sphere():
    cubic = nagpde.decompose("y^2 = sqrt(3)*x*z; z^2 = sqrt(3)*y*w; 3x*w = y*z", projective="complex")
    assert nagpde.eigs(cubic, k=5, tol=1e-6).eigenvalues == pytest.approx([0, *[8 / 3] * 3, 8], abs=1e-6)
    u = nagpde.solve(cubic, equation="u - lap(u) = abs(x)^2 - lap(abs(x)^2)", tol=1e-6)
    assert u([1, 0, 0, 0]) == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("texts", [["y**2*z - x**3"], ["x*z - y**2", "y*w - z**2", "x*w - y*z"]])
def test_complex_curves_agree_with_unitary_copies(texts):
    names = "xyzw"[: 3 + (len(texts) > 1)]
    copies = texts, [turned(text, names, 2, sympy.I) for text in texts]
    shapes = [nagpde.decompose(own, list(names), projective="complex") for own in copies]
    first, second = (nagpde.eigs(shape, k=6, tol=1e-6).eigenvalues for shape in shapes)
    assert first == pytest.approx(second, abs=2e-6)


@pytest.mark.slow
def test_the_curvature_at_a_cusp_is_a_source_but_its_square_is_none():
    cubic = nagpde.decompose("y^2*z = x^3", projective="complex")
    u = nagpde.solve(cubic, f="gauss_curvature - 2", c=0, tol=1e-7)
    # At (t^2 : t^3 : 1) with r = |t|, exp(2u) is a multiple of (4 + 9r^2 + r^6) / (1 + r^4 + r^6).
    values = u([[0, 0, 1], [1, 1, 1]]) - u([0, 1, 0])
    assert values == pytest.approx(np.log([4, 14 / 3]) / 2, abs=2e-7)
    with pytest.raises(InputError, match=r"not integrable near \(0, 0, 1\)"):
        nagpde.solve(cubic, f="gauss_curvature^2")
    with pytest.raises(InputError, match="no bound"):
        nagpde.evolve(cubic, initial="gauss_curvature", until=1)


@pytest.mark.slow
@pytest.mark.parametrize("f", ["sign(x*y)", "abs(x)", "y*sign(x)", "y*tanh(4x*u) + 1", "x*sphharm(3, 1)"])
def test_the_plane_agrees_with_the_sphere_on_even_data(plane, f):
    point = np.array([2, -3, 6]) / 7
    expected = nagpde.solve("x^2 + y^2 + z^2 = 1", f=f, tol=1e-7)(point)
    assert nagpde.solve(plane, f=f, tol=1e-7)(point) == pytest.approx(expected, abs=2e-7)


def test_a_real_curve_follows_a_jump_and_has_a_normal():
    line = nagpde.decompose("z", "x,y,z", projective="real")
    u = nagpde.solve(line, f="sign(x*y)", tol=1e-10)
    assert u([1, 1, 0]) == pytest.approx(1 - 1 / np.cosh(np.pi / 4), abs=1e-10)
    circle = nagpde.decompose("x^2 + y^2 - z^2", projective="real")
    assert float(circle.compute("mean(dot(normal, [0, 0, z]))")) == pytest.approx(-0.5)


def test_a_drift_is_a_vector_that_changes_sign(plane):
    assert nagpde.solve(plane, b="-y, x, 0", f="7x*z - y*z", tol=1e-5)([1, 0, 1]) == pytest.approx(
        0.5, abs=1e-5
    )
