"""Boolean regions, the skins that max and min give, and chosen pieces."""

import json
import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
import sympy
from scipy import spatial
from solids import Solid, plane_measures, skin_measures

import nagpde
from nagpde.algebra.adjacency import adjacency
from nagpde.algebra.frame import balanced_frame
from nagpde.algebra.region import region_of
from nagpde.decomposition.parts import parts_of
from nagpde.errors import InputError, NagpdeWarning
from nagpde.text import read_equations

pytestmark = pytest.mark.filterwarnings("error::nagpde.errors.NagpdeWarning")
x, y = sympy.symbols("x y")
PI = math.pi
L_SHAPE = "x^2 <= 1 and y^2 <= 1 and (x <= 0 or y <= 0)"
CAN = "max(x^2 + y^2, z^2) = 1"
CUBE = "max(|x|, |y|, |z|) - 1"


def summary(shape):
    return [(pytest.approx(p.measure, 1e-7), p.euler_characteristic, set(p.boundaries)) for p in shape.pieces]


@pytest.mark.parametrize(
    "source",
    [
        ["x^2 <= 1", "y^2 <= 1", "x <= 0 or y <= 0"],
        "x^2 <= 1 && y^2 <= 1 && (x <= 0 || y <= 0)",
        "x^2 <= 1 && y^2 <= 1 && !(x > 0 && y > 0)",
        "(x**2 <= 1) & (y**2 <= 1) & ((x <= 0) | (y <= 0))",
        "(x**2 <= 1) & (y**2 <= 1) & ~((x > 0) & (y > 0))",
        "x^2 <= 1, y^2 <= 1, not x > 0 or not y > 0",
        "x^2 <= 1\ny^2 <= 1\nx <= 0 ||\ny <= 0",
        "x^2 <= 1\ny^2 <= 1\nx <= 0\n  or y <= 0",
        "And[x^2 <= 1, y^2 <= 1, Or[x <= 0, Not[y > 0]]]",
        "x² ≤ 1 ∧ y² ≤ 1 ∧ (x ≤ 0 ∨ ¬(y > 0))",
        r"$x^2 \le 1 \land y^2 \le 1 \land (x \le 0 \lor y \le 0)$",
        "reg = ImplicitRegion[x^2 <= 1 && y^2 <= 1 && (x <= 0 || y <= 0), {x, y}];",
        [x**2 <= 1, y**2 <= 1, sympy.Or(x <= 0, y <= 0)],
        [x**2 <= 1, y**2 <= 1, sympy.Not(sympy.And(x > 0, y > 0))],
    ],
)
def test_spellings(source):
    assert read_equations(source) == read_equations(L_SHAPE)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("x >= 1 and y >= 2 or y >= 3", "(x - 1 >= 0 and y - 2 >= 0) or y - 3 >= 0"),
        ("not 0 <= x < 1; y >= 0", "(not -x <= 0 or x - 1 >= 0) and y >= 0"),
        (
            "2|x| >= 1 || ||y| - 1| >= 0 | |y| >= 2",
            "-1 + 2*abs(x) >= 0 or abs(-1 + abs(y)) >= 0 or -2 + abs(y) >= 0",
        ),
        (
            "ImplicitRegion[x == y, {{y, -1, Infinity}, {x, 0, 2}}]",
            "x - y = 0 and y + 1 >= 0 and x >= 0 and -x + 2 >= 0",
        ),
    ],
)
def test_precedence_and_order(text, meaning):
    system = read_equations(text)
    assert system.text_of(system.condition) == meaning
    assert system.variables == (("y", "x") if "Implicit" in text else ("x", "y"))
    assert read_equations(meaning, system.variables) == system


@pytest.mark.parametrize(
    ("text", "pieces"),
    [
        (L_SHAPE, [(3, 1, {1, 2, 3, 4})]),
        ("(0<=x<=1 and 0<=y<=1) or (1<=x<=2 and 0<=y<=1)", [(2, 1, {1, 3, 4, 6, 7, 8})]),
        ("min(x^2 + y^2 - 4, x^2 + y^2 - 1) <= 0 and not max(|x|, |y|) <= 1", [(4 * PI - 4, 0, {1, 2})]),
        ("max(|x|, |y|) <= 1 and (x*y >= 0 or x >= 5)", [(1, 1, {1, 2})] * 2),
        ("x^2 + y^2 + z^2 = 1 and (x >= 0 or y >= 0 or z >= 0)", [(3.5 * PI, 1, {1, 2, 3})]),
        ("x^2 + y^2 = 1 and (x >= 0 or y >= 0)", [(1.5 * PI, 1, {1, 2})]),
        ("(x^2 + y^2 = 1 and y >= 0) or (y = 0 and x^2 <= 1)", [(PI + 2, 0, set())]),
        ("(y = 0 and z = 0 and 0<=x<=2) or (y = z and z = 0 and 1<=x<=3)", [(3, 1, {1, 4})]),
        ("min(max(|x|, |y|), max(|x - 2|, |y|)) = 1", [(12, 0, set())]),
        (CAN + "; not z >= 1", [(5 * PI, 1, {1})]),
        ("(x^2+y^2 = 1 and 0<=z<=1) or (z = 0 and x^2+y^2 <= 1 and x >= 0)", [(2.5 * PI, 0, {1, 2, 4})]),
        ("x^2 + y^2 + max(|z| - 1, 0)^2 = 1", [(8 * PI, 2, set())]),
        ("max(x^2 + y^2 - z^2, z - 1, -z) = 0", [((1 + 2**0.5) * PI, 2, set())]),
        (f"min({CUBE}, max(|x - 2|, |y|, |z|) - 1) = 0", [(40, 2, set())]),
        pytest.param(
            f"max({CUBE}, -max(-x, x - 1, -y, y - 1)) = 0", [(22, 2, set())], marks=pytest.mark.slow
        ),
    ],
)
def test_pieces_and_their_boundaries(text, pieces):
    assert summary(nagpde.decompose(text)) == pieces


@pytest.mark.parametrize(
    ("text", "points", "curves"),
    [
        ("max(x+y+z, x-y-z, y-x-z, z-x-y) = 1", [1] * 4, [1] * 6),
        ("x^2 + y^2 + z^2 = 1 or (x-1)^2 + y^2 + z^2 = 1", [], [2]),
        ("min(x^2 + y^2 + z^2, (x-2)^2 + y^2 + z^2) = 1", [2], []),
    ],
)
def test_sheets_at_creases_crossings_and_corners(text, points, curves):
    shape = nagpde.decompose(text)
    assert ([s.sheets for s in shape.singular_points], [c.sheets for c in shape.singular_curves]) == (
        points,
        curves,
    )


def check_random(seed, n):
    solid = Solid.random(seed, n)
    area, characteristic = (plane_measures if n == 2 else skin_measures)(solid)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the part .* of the union has no area")
        if area < 1e-12:
            with pytest.raises(InputError, match=r"empty|no real points"):
                nagpde.decompose(solid.text(), seed=seed)
            return
        pieces = nagpde.decompose(solid.text(), seed=seed).pieces
    assert sum(p.measure for p in pieces) == pytest.approx(area, abs=2e-5)
    assert sum(p.euler_characteristic for p in pieces) == pytest.approx(characteristic, abs=0.01)


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 4)) for k in range(50)])
def test_random_discs_and_half_planes(seed):
    check_random(seed, 2)


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k != 13)) for k in range(20)])
def test_random_balls(seed):
    check_random(seed, 3)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("|x| + |y| + |z| = 1", [6] * 8),
        ("max(x+y+z, x-y-z, y-x-z, z-x-y, x + 1e-9, -x/5) = 1", [0, 4, 4, 4, 4, 4]),
        ("min(x^2+y^2+z^2 - 1, (x-1e6)^2+y^2+z^2 - 1, (x-1e6-1)^2+y^2+z^2 - 1) = 0", [0, 1, 1]),
    ],
)
def test_adjacency_misses_no_small_or_distant_contact(text, counts):
    system = read_equations(text)
    _, polys, region = region_of(system)
    parts = parts_of(system, polys, region, np.random.default_rng(1))[1]
    adjacent = adjacency([p.polys[0] for p in parts], region, balanced_frame([p.numeric[0] for p in parts]))
    found = sorted((adjacent & ~np.eye(len(parts), dtype=bool)).sum(axis=1))
    assert found == counts


def test_a_saved_skin_is_one_smooth_drum(tmp_path):
    nagpde.decompose("max(x+y+z, x-y-z, y-x-z, z-x-y) = 1").save(tmp_path / "shape.nag")
    spectrum = nagpde.eigs(tmp_path / "shape.nag", k=5, tol=1e-5)
    assert spectrum.eigenvalues == pytest.approx(np.array([0, 1, 1, 1, 3]) * PI**2 / 6, abs=1e-5)


@pytest.mark.slow
def test_the_dodecahedron():
    faces = [f"{s}{a} {t} p*{b}" for a, b in ("xy", "yz", "zx") for s in "+-" for t in "+-"]
    shape = nagpde.decompose(f"max({', '.join(faces)}) = 1", param={"p": "GoldenRatio"})
    edge = 2 / math.sqrt((5 + 5**0.5) / 2 * (2.5 + 1.1 * 5**0.5))
    assert shape.pieces[0].measure == pytest.approx(3 * math.sqrt(25 + 10 * 5**0.5) * edge**2, 1e-8)
    values = nagpde.eigs(shape, 10, tol=1e-7).eigenvalues
    assert max(np.ptp(values[1:4]), np.ptp(values[4:9])) < 1e-7  # as its symmetry demands


def test_a_saved_union_keeps_its_text_and_numbers(tmp_path):
    nagpde.decompose("(0<=x<=1 and 0<=y<=1) or (1<=x<=2 and 0<=y<=1)").save(tmp_path / "shape.nag")
    shape = nagpde.load(tmp_path / "shape.nag")
    assert read_equations(shape.report()["region"]).logic is not None
    u = nagpde.solve(shape, f=0, c=0, dirichlet={1: 0, 6: 1}, tol=1e-6)
    assert u([1.5, 0.3]) == pytest.approx(0.75, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x^2 + y^2 <= 1 or y = 0", 'differ in dimension: "y = 0"'),
        ("x^2+y^2+z^2 = 1 or (x = 0 and y^2 + z^2 = 4)", 'differ in dimension: "x = 0 and'),
        ("x^2 + y^2 <= 1 or (0 <= y <= 0 and x^2 <= 4)", 'differ in dimension: "y >= 0 and'),
        ("x^2 + y^2 <= 1 and (x >= 2 or y >= 2)", 'empty.*"x - 2 >= 0 or y - 2 >= 0"'),
        ("x^2 + y^2 <= 1 and not x = 0", "inequalities only"),
        ("x^2 + y^2 - 1 or y <= 0", "a comparison"),
        ("x <= 0 or", "a comparison"),
        ("sqrt(x)^2 <= 1 or y <= 0", "cancels"),
        ("ImplicitRegion[x <= 0, {{x, 1}, y}]", "a range"),
        ("(x = 0 and 0<=y<=1) or (y = 0 and 0<=x<=1) or (x = y and 0<=x<=1)", "3 branches end"),
        ("not " * 500 + "x <= 0", "nested deeper"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        nagpde.decompose(text)


@pytest.mark.parametrize(
    "text",
    [
        "x^2 + y^2 <= 1; sqrt(x^2 + y^2) - x > 0",
        "x^2 + y^2 <= 1; x > 0 or y < 0 or y > 0",
        "x^2 + y^2 <= 1; not (y >= 0 and y <= 0)",
        "x^2 + y^2 = 1; x < 1",
    ],
)
def test_a_closed_slit_earns_a_warning(text):
    with pytest.warns(NagpdeWarning, match="is strict.*slit"):
        nagpde.decompose(text)


def test_strict_inequalities_that_close_nothing_are_silent():
    assert summary(nagpde.decompose("x^2 < 1; y^2 < 1; x < 0 or y < 0")) == [(3, 1, {1, 2, 3, 4})]


SHELLS = "(x^2+y^2+z^2-1)*(x^2+y^2+z^2-4)"
EIGHTS = "(x^4 - x^2 + y^2)*((x-5)^4 - 4*(x-5)^2 + y^2)*(x^2 + (y-5)^2 - 1)"


@pytest.mark.parametrize(
    ("text", "piece", "measures", "singular"),
    [
        (SHELLS, [0, 0, 1.51], [16 * PI], []),
        (SHELLS, [[0.01, 0, 0]], [4 * PI], []),
        (SHELLS + "; z >= 0", [0, 0, 90], [8 * PI], []),
        (EIGHTS, [0, 9], [2 * PI], []),
        (EIGHTS, [[7, 0], [6, 0]], None, [[5, 0]]),
        ("(x^2+y^2+z^4-z^3)*((x-5)^2+y^2+z^4-z^3)", [4, 0, 0], None, [[5, 0, 0]]),
        ("x^2+y^2+z^2 = 1 or (x-1)^2+y^2+z^2 = 4", [3, 0, 0], [16 * PI], [[-1, 0, 0]]),
    ],
)
def test_chosen_pieces(text, piece, measures, singular, tmp_path):
    nagpde.decompose(text, piece=piece).save(tmp_path / "shape.nag")
    shape = nagpde.load(tmp_path / "shape.nag")
    assert len(shape.pieces) == 1
    assert measures is None or [p.measure for p in shape.pieces] == pytest.approx(measures, 1e-7)
    assert [s.point.round(9).tolist() for s in shape.singular_points] == singular
    assert all(len(shape.pieces[0].sites_at(j)) == s.sheets for j, s in enumerate(shape.singular_points))


@pytest.mark.parametrize(
    ("piece", "cause"), [([1.5, 0], "equally near"), ([0, 0, 1], "2 finite coordinates")]
)
def test_points_that_choose_no_piece(piece, cause):
    with pytest.raises(InputError, match=cause):
        nagpde.decompose("(x^2+y^2-1)*(x^2+y^2-4)", piece=piece)


def test_a_piece_from_the_command():
    words = ["decompose", "(x^2+y^2-1)*(x^2+y^2-R^2)", "--param", "R=2", "--piece", "-R,0", "--json"]
    done = subprocess.run([sys.executable, "-m", "nagpde", *words], capture_output=True, check=True)
    assert [piece["measure"] for piece in json.loads(done.stdout)["pieces"]] == pytest.approx([4 * PI])


def rounded_boxes():
    """The points within 1/2 of a cube of side 2: as a distance, a union of solids and a union of sheets."""
    signs, turns = [(a, b) for a in (1, -1) for b in (1, -1)], ("xyz", "yzx", "zxy")
    balls = {(a, b, c): f"(x-({a}))^2+(y-({b}))^2+(z-({c}))^2-1/4" for a, b in signs for c in (1, -1)}
    rods = {(*uvw, a, b): f"({uvw[0]}-({a}))^2+({uvw[1]}-({b}))^2-1/4" for uvw in turns for a, b in signs}
    solids = [*balls.values(), *(f"max({rod}, abs({key[2]})-1)" for key, rod in rods.items())]
    solids += [f"max(abs({u})-3/2, abs({v})-1, abs({w})-1)" for u, v, w in turns]
    sheets = [f"{ball} = 0 and {a}*x >= 1 and {b}*y >= 1 and {c}*z >= 1" for (a, b, c), ball in balls.items()]
    sheets += [
        f"{r} = 0 and {w}^2 <= 1 and {a}*{u} >= 1 and {b}*{v} >= 1" for (u, v, w, a, b), r in rods.items()
    ]
    sheets += [f"{u} = {a}*3/2 and {v}^2 <= 1 and {w}^2 <= 1" for u, v, w in turns for a in (1, -1)]
    squares = "+".join(f"max(abs({u})-1, 0)^2" for u in "xyz")
    distance = f"sqrt({squares}) + min(max(abs(x)-1, abs(y)-1, abs(z)-1), 0) = 1/2"
    return [distance, f"min({', '.join(solids)}) = 0", " or ".join(f"({sheet})" for sheet in sheets)]


@pytest.mark.slow
@pytest.mark.parametrize("spelling", range(3))
def test_a_rounded_cube(spelling):
    (piece,) = nagpde.decompose(rounded_boxes()[spelling]).pieces
    assert (piece.measure, piece.euler_characteristic) == (pytest.approx(24 + 7 * PI, 1e-7), 2)


@pytest.mark.slow
def test_a_polyhedron_of_eighty_faces():
    normals = np.round(np.random.default_rng(0).standard_normal((80, 3)), 2)
    normals = np.round(normals / np.linalg.norm(normals, axis=1, keepdims=True), 3)
    corners = spatial.HalfspaceIntersection(np.c_[normals, -np.ones(80)], np.zeros(3)).intersections
    faces = (f"{a}*x + {b}*y + {c}*z" for a, b, c in normals)
    (piece,) = nagpde.decompose(f"max({', '.join(faces)}) = 1").pieces
    assert piece.measure == pytest.approx(spatial.ConvexHull(corners).area, 1e-7)


def test_a_sum_of_abs_costs_no_power_of_two():
    text = " + ".join(f"abs(x + {k}*y)" for k in range(-4, 6))
    corners = np.array([[-k, 1.0] for k in range(-4, 6)])
    corners /= np.abs(corners[:, :1] + corners[:, 1:] * np.arange(-4, 6)).sum(axis=1, keepdims=True)
    (piece,) = nagpde.decompose(f"{text} = 900").pieces
    assert piece.measure == pytest.approx(900 * spatial.ConvexHull([*corners, *-corners]).area, 1e-9)


def test_a_cut_that_ends_no_part_gives_no_boundary_its_number():
    lid = "z = 1 and x + y/3 <= 3/2 and x^2 + y^2 <= 1 and x <= 1/2"
    (piece,) = nagpde.decompose(f"({lid}) or (x^2 + y^2 = 1 and 0 <= z <= 1 and x <= 1/2)").pieces
    assert set(piece.boundaries) == {3, 4, 6}


def test_a_sum_of_many_roots_is_not_expanded():
    shape = nagpde.decompose(" + ".join(f"sqrt(x^2 + (y - {k})^2 + 1)" for k in range(12)) + " = 60")
    x, y = nagpde.discretize(shape, 100).points.T
    assert [piece.euler_characteristic for piece in shape.pieces] == [0]
    assert sum(np.sqrt(x**2 + (y - k) ** 2 + 1) for k in range(12)) == pytest.approx(60, abs=1e-10)
