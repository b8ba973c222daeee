"""Elements end where data jumps or kinks along an algebraic curve."""

import math

import numpy as np
import pytest
import sympy

import nagpde
from nagpde.decomposition import following
from nagpde.errors import ToleranceError

SQUARE, SPHERE = "0 <= x <= 1; 0 <= y <= 1", "x^2 + y^2 + z^2 = 1"
LAYERS = {"f": 0, "c": 0, "a": "where(x < 0.3, 1, 100)", "dirichlet": {1: 0, 2: 0.307}}
LAYERED = "min(x, 0.297 + x/100)"


@pytest.fixture(scope="module")
def square():
    return nagpde.decompose(SQUARE)


@pytest.fixture(scope="module")
def sphere():
    return nagpde.decompose(SPHERE)


@pytest.fixture(scope="module")
def layered(square):
    return nagpde.solve(square, **LAYERS, exact=LAYERED, tol=1e-9)


def test_two_materials(layered, square):
    assert layered.max_error < 1e-9 and len(layered.values) < 30_000
    assert layered([0.3, 0.5]) == pytest.approx(0.3, abs=1e-9)
    assert layered.shape.report() == square.report()


@pytest.mark.parametrize(
    "a",
    [
        "50.5 + 49.5*sign(x - 0.3)",
        "1 + 99*heaviside(10x - 3)",
        "1 + 99*(sqrt(x) >= sqrt(0.3))",
        sympy.Piecewise((1, sympy.Symbol("x", real=True) < 0.3), (100, True)),
    ],
)
def test_spellings_of_a_jump(square, a):
    u = nagpde.solve(square, **LAYERS | {"a": a}, exact=LAYERED, tol=1e-8)
    assert u.max_error < 1e-8 and len(u.values) < 30_000


@pytest.mark.parametrize("kink", ["abs(S)", "max(S, -S)", "-min(S, -S, 5)", "sqrt(abs(S))^2", "S*sign(S)"])
def test_a_kink_on_a_triangulated_surface(sphere, kink):
    """u = |s|^3 has the Laplacian 6 |s| - 12 |s|^3."""
    kink = "(" + kink.replace("S", "((2x + 3y + 6z)/7)") + ")"
    u = nagpde.solve(sphere, f=f"13*{kink}^3 - 6*{kink}", exact=f"{kink}^3", tol=1e-9)
    assert u.max_error < 1e-9 and len(u.values) < 20_000


def test_an_interface_through_a_singular_point():
    u = nagpde.solve("x^2 + y^2 = z^3 - z^4", f="x > 0", tol=1e-8)
    assert u.values_at([0, 0, 0]) == pytest.approx([0.5], abs=1e-8) and len(u.values) < 30_000


def test_data_on_one_face_of_a_skin():
    u = nagpde.solve("max(|x|, |y|, |z|) = 1", f="z >= 1", tol=1e-3)
    assert u.integral() == pytest.approx(4, abs=1e-6)


def test_a_patch_of_boundary_data(square):
    u = nagpde.solve(square, f=0, neumann={3: "where(abs(x - 0.37) < 0.01, 50, 0)"}, tol=1e-3)
    assert u.integral() == pytest.approx(1, abs=1e-7)


def test_boundary_data_on_a_side_along_which_its_switch_vanishes(square):
    u = nagpde.solve(square, f=0, c=0, dirichlet={2: 0}, neumann="x <= 0", exact="1 - x", tol=1e-8)
    assert u.max_error < 1e-8


@pytest.mark.slow
def test_initial_values_and_a_source_in_time(square):
    u = nagpde.evolve(square, c=0, initial="x < 0.3", f="where(y < 0.2, 2t, 0)", until=0.5, tol=1e-3)
    assert u.integral() == pytest.approx(0.35, abs=1e-6)


def test_a_spectrum_with_two_materials():
    """With wave numbers k and k/2 on lengths 1 and 2, k is a multiple of pi/2."""
    rod = "y = 0; 0 <= x <= 3"
    spectrum = nagpde.eigs(rod, 3, a="where(x < 1, 1, 4)", dirichlet=0, tol=1e-10)
    assert spectrum.eigenvalues == pytest.approx((np.arange(1, 4) * np.pi / 2) ** 2, abs=1e-10)


def test_jumps_on_both_branches_of_a_curve():
    u = nagpde.solve("x^4 - x^2 + y^2", f="where(abs(x) < 1e-3, 1, 0)", tol=1e-11)
    assert u.integral() == pytest.approx(4e-3 * 2**0.5, rel=1e-6) and len(u.values) < 3000


@pytest.mark.slow
def test_pieces_keep_their_order_and_choice():
    shape = nagpde.decompose("(x^2+y^2+z^2-1)*(x^2+y^2+z^2-4)*(x^2+y^2+z^2-9)", piece=[[0, 0, 1], [0, 0, 3]])
    u = nagpde.solve(shape, f="z > 2", tol=1e-5)
    integrals = [(u.weights * u.values)[u.piece == k].sum() for k in range(2)]
    assert integrals == pytest.approx([6 * math.pi * (p.measure > 20) for p in shape.pieces], abs=1e-4)


@pytest.mark.slow
def test_a_result_is_saved_and_serves_as_data(layered, square, tmp_path):
    layered.save(tmp_path / "u.npz")
    again, points = nagpde.load(tmp_path / "u.npz"), [[0.2, 0.4], [0.9, 0.1]]
    assert again(points) == pytest.approx([0.2, 0.306], abs=1e-9)
    for given in (layered, again):
        u = nagpde.solve(square, **LAYERS | {"f": given, "c": 1}, exact=LAYERED, tol=1e-7)
        assert u.max_error < 1e-7
    expected = 0.045 + 0.7 * 0.3035
    assert nagpde.solve(square, f=again, a="1 + (y > x)", tol=1e-4).integral() == pytest.approx(
        expected, 1e-5
    )
    assert nagpde.discretize(square, 3000).solve(f=again).integral() == pytest.approx(expected, 1e-3)


@pytest.mark.slow
def test_a_result_with_no_interface_serves_beside_one(sphere):
    u = nagpde.solve(sphere, f=nagpde.solve(sphere, f="3z + 1", tol=1e-6), a="1 + (z > 0)", tol=1e-4)
    assert u.integral() == pytest.approx(4 * math.pi, abs=1e-4)


@pytest.mark.slow
def test_a_quantity_with_a_jump_of_its_own(layered):
    found = layered.compute("integ(u*(y < 1/3))", tol=1e-8)
    assert found.value == pytest.approx((0.045 + 0.7 * 0.3035) / 3, abs=1e-8)


def test_triangles_follow_a_kink_where_a_sweep_would_be_slow(sphere, monkeypatch):
    monkeypatch.setattr(following, "QUICK_OUTLINE", 1)
    u = nagpde.solve(sphere, f="13*abs(z)^3 - 6*abs(z)", exact="abs(z)^3", tol=1e-7)
    assert u.max_error < 1e-7 and u.shape.pieces[0].kind == "trimmed"


def test_refinement_serves_where_no_mesh_can_follow(sphere, monkeypatch):
    monkeypatch.setattr(following, "QUICK_OUTLINE", 1)
    monkeypatch.setattr(following, "FEW_BOXES", 1)
    u = nagpde.solve(sphere, f="13*abs(y)^3 - 6*abs(y)", exact="abs(y)^3", tol=1e-2)
    assert u.max_error < 1e-2 and not u.shape.pieces[0].switches


def test_corners_of_interfaces_stay_off_the_outline(sphere, monkeypatch):
    """There the patches of a sweep are horns, in which the singularity of u cannot be resolved."""
    monkeypatch.setattr(following, "retriangulated", lambda swept, *_: swept)
    (piece,) = following.following(sphere, {"x": True, "y": True, "z": True}).pieces
    direction = piece.atlas.geometry.matrix[:, 2]
    assert np.abs(direction).min() > 1e-3 * np.abs(direction).max()


def kellogg(contrast):
    """His solution on the checkerboard, which grows like r^g from the middle."""
    g, pi = 4 / math.pi * math.atan(contrast**-0.5), math.pi
    s, angle = pi / 4 - pi / 2 / g, "atan2(y, x)"
    factors = [math.cos(g * own) for own in (pi / 2 - s, pi / 4, s, pi / 4)]
    shifts = [-pi / 4, s - pi, 3 * pi / 4, pi / 2 - s]
    one, two, three, four = (f"{c!r}*cos({g!r}*({angle} + {d!r}))" for c, d in zip(factors, shifts))
    u = f"(x^2 + y^2)^({g / 2!r})*where(y >= 0, where(x >= 0, {one}, {two}), where(x < 0, {three}, {four}))"
    return {"f": 0, "c": 0, "a": f"where(x*y > 0, {contrast}, 1)", "dirichlet": u, "exact": u}


def test_kelloggs_checkerboard():
    u = nagpde.solve("x^2 <= 1; y^2 <= 1", **kellogg(5), tol=1e-5)
    assert max(u.max_error, abs(u([0, 0]))) <= u.error_estimate <= 1e-5


@pytest.mark.slow
def test_the_estimate_bounds_the_error_at_a_high_contrast():
    try:
        u = nagpde.solve("x^2 <= 1; y^2 <= 1", **kellogg(100), tol=1e-3)
    except ToleranceError as error:
        u, message = error.result, str(error)
    else:
        message = ""
    assert "dirichlet" not in message
    assert max(u.max_error, abs(u([0, 0]))) <= u.error_estimate


def test_a_chosen_number_of_points_on_a_curve_has_vertices_at_the_jumps():
    exact = "where(x < 0.3, x, 0.3 + (x - 0.3)/100)"
    u = nagpde.solve(
        "y = 0; 0 <= x <= 1", 0, 0, a="where(x < 0.3, 1, 100)", dirichlet=exact, exact=exact, n=40
    )
    assert len(u.values) <= 40 and u.max_error < 1e-12


def test_only_a_jump_in_the_dirichlet_data_is_blamed_on_it():
    with pytest.raises(ToleranceError, match="dirichlet data jumps"):
        nagpde.solve("0 <= x <= 1; 0 <= y <= 1", 0, 0, dirichlet={1: 0, 3: 1}, tol=1e-2)
