"""Another right-hand side over the first solve, on the torus."""

import nagpde
from benchmarks.problems import PROBLEMS
from benchmarks.timing import in_turns, timed, verdict

MESHES = (
    ("elements", 40_000, 8),
    ("elements", 200_000, 8),
    ("differences", 17_500, 10),
    ("differences", 100_000, 4),
)


def main():
    shape = nagpde.decompose(PROBLEMS["torus"].equation)
    for method, n, order in MESHES:
        kept = []

        def first(method=method, n=n, order=order, kept=kept):
            kept[:] = [nagpde.discretize(shape, n, order, method=method)]
            kept[0].solve("sin(x)*y + z")

        runs = [lambda: timed(first)[0], lambda kept=kept: timed(lambda: kept[0].solve("cos(y)*z + x"))[0]]
        first()
        once, again = in_turns(runs, 3)
        verdict(
            f"{method}, {n:,} points, order {order}", again / once, 0.1, f"{again:.3f} s after {once:.2f} s"
        )
