"""The curve tables of Hao, Hauenstein, Regan and Tang, beside ours.

From "A numerical method for solving elliptic equations on real closed algebraic curves and
surfaces". Each table is a list of rows: points, the paper's error, our error.
"""

import numpy as np

import nagpde

SIZES = (160, 320, 640, 1280)
GLOBAL = (2.043e-4, 5.099e-5, 1.274e-5, 3.185e-6)
ELLIPSES = {  # (a, order)
    (1, 2): (9.639e-5, 2.410e-5, 6.024e-6, 1.506e-6),
    (1, 4): (2.979e-7, 1.859e-8, 1.162e-9, 7.322e-11),
    (10, 2): (5.744e-4, 1.442e-4, 3.607e-5, 9.020e-6),
    (10, 4): (5.191e-5, 3.265e-6, 2.046e-7, 1.281e-8),
    (50, 2): (2.459e-3, 6.401e-4, 1.630e-4, 4.094e-5),
    (50, 4): (7.394e-3, 3.119e-4, 1.968e-5, 1.245e-6),
}
LEMNISCATE = (3.815e-4, 9.391e-5, 2.330e-5, 6.116e-6)
CARDIOID = {60: 2.826e-5, 80: 2.348e-6, 100: 3.656e-7, 120: 8.196e-8, 140: 2.339e-8}


def against_reference(equation, f, order, published):
    shape = nagpde.decompose(equation)
    reference = nagpde.solve(shape, f, tol=1e-11)
    solutions = [nagpde.solve(shape, f, n=n, order=order, spacing="uniform") for n in SIZES]
    rows = []
    for u, paper in zip(solutions, published):
        # A node on a crossing belongs to the branch whose value is the closer.
        errors = [min(abs(np.array(reference.values_at(x)) - v)) for x, v in at_origin(u)]
        away = np.linalg.norm(u.points, axis=1) > 1e-9
        errors.append(np.abs(u.values[away] - reference(u.points[away])).max())
        rows.append((len(u.values), paper, max(errors)))
    return rows


def at_origin(u):
    return [(x, v) for x, v in zip(u.points, u.values) if np.linalg.norm(x) <= 1e-9]


def global_ellipse():
    reference = nagpde.solve(nagpde.decompose("x^2 + 50*y^2 - 1"), "x", tol=1e-11)
    solutions = [nagpde.solve_parametric(["cos(t)", "sin(t)/sqrt(50)"], "x", n=n, order=2) for n in SIZES]
    return [
        (n, paper, np.abs(u.values - reference(u.points)).max())
        for n, paper, u in zip(SIZES, GLOBAL, solutions)
    ]


def local_ellipse(a, order):
    return against_reference(f"x^2 + {a}*y^2 - 1", "x", order, ELLIPSES[a, order])


def lemniscate():
    return against_reference("x^4 - x^2 + y^2", "x^2 + x*y - 1", 2, LEMNISCATE)


def pinned_cardioid(spacing="uniform"):
    shape = nagpde.decompose("(x^2+y^2)^2 + 4*x*(x^2+y^2) - 4*y^2")
    f = "(3607*x^2 - 224*x*y^2 + 7662*x - 53*y^2 - 973)/(196*x^2 + 616*x + 196*y^2 + 1112)"
    table = nagpde.converge(
        shape, f, sizes=list(CARDIOID), order=8, spacing=spacing, exact="x + x^2", pins={(0, 0): 0}
    )
    return list(zip(CARDIOID, CARDIOID.values(), table.errors))


def show(title, rows):
    print(f"\n{title}\n{'N':>6} {'paper':>10} {'nagpde':>10} {'ratio':>6}")
    for n, paper, ours in rows:
        print(f"{n:>6} {paper:10.3e} {ours:10.3e} {ours / paper:6.3f}")


if __name__ == "__main__":
    show("Ellipse, a = 50, global parameterization, three points", global_ellipse())
    for a, order in ELLIPSES:
        show(f"Ellipse, a = {a}, tangential stencil of {order + 1} points", local_ellipse(a, order))
    show("Lemniscate, three points", lemniscate())
    show("Cardioid, pinned at the cusp, order 8", pinned_cardioid())
