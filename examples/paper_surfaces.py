"""The surface tables of Hao, Hauenstein, Regan and Tang, beside ours, with at most N^2 points.

Each table is a list of rows: N^2, our number of points, the paper's error, our error.
"""

import nagpde

SIZES = (20, 40, 80, 160)
ELLIPSOIDS = {
    1: (3.462e-3, 8.655e-4, 2.164e-4, 5.410e-5),  # the paper prints 3.462e-2, against its own order of 2
    10: (2.337e-2, 5.756e-3, 1.435e-3, 4.056e-4),
    50: (3.219e-2, 1.326e-2, 3.606e-3, 9.129e-4),
}
HORN_TORUS = 3.075e-4  # at N = 80


def ellipsoid(a):
    shape = nagpde.decompose(f"x^2 + {a}*(y^2 + z^2) - 1")
    f = f"({a}*x*(2*{a} + 1) + x^3*(1 - {a})*(3*{a} + x^2*(1 - {a}))) / (3*({a} + x^2*(1 - {a}))^2)"
    table = nagpde.converge(shape, f, sizes=[n**2 for n in SIZES], order=2, exact="x/3")
    return list(zip((n**2 for n in SIZES), table.points, ELLIPSOIDS[a], table.errors))


def horn_torus():
    table = nagpde.converge(nagpde.decompose("(x^2+y^2+z^2)^2 - 4*(x^2+y^2)"), "x", sizes=[6400], order=8)
    return [(6400, table.points[0], HORN_TORUS, table.errors[0])]


def show(title, rows):
    print(f"\n{title}\n{'N^2':>6} {'points':>6} {'paper':>10} {'nagpde':>10} {'ratio':>6}")
    for allowed, points, paper, ours in rows:
        print(f"{allowed:>6} {points:>6} {paper:10.3e} {ours:10.3e} {ours / paper:6.3f}")


if __name__ == "__main__":
    for a in ELLIPSOIDS:
        show(f"Ellipsoid, a = {a}, order 2", ellipsoid(a))
    show("Horn torus, order 8", horn_torus())
