"""nagpde against its peers: ratios on the torus, and error against time on three surfaces.

Run as `python -m benchmarks.compare`. Times are medians in a warm process.
"""

import importlib
import statistics
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nagpde
from benchmarks.problems import PROBLEMS
from nagpde.algebra.frame import terms
from nagpde.algebra.ring import polynomials
from nagpde.decomposition.surfaces.delaunay import areas
from nagpde.engines.bertini_real import Options, Session
from nagpde.mesh.surface import node_count
from nagpde.text import read_equations

RESULTS = Path(__file__).parent / "results"
REPEATS = 5
PROBES = 5000
# Peer: the error to reach, whether our time includes the decomposition, and the least speed-up wanted.
TARGETS = {
    "marching_cubes": (5e-5, False, 10),
    "trace_fem": (1e-6, True, 20),
    "ngsolve_cad": (1e-9, False, 1 / 4),
}
LADDER = [(2, 4), (2, 6), (3, 6), (3, 8), (4, 8), (5, 10), (6, 10), (8, 10)]  # parts of an edge, order
LONGEST = 8.0  # seconds: off the torus, a ladder ends after a rung this slow


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def rms_error(problem, u):
    """Weighted by area: at the nodes, or at random points between them, whichever is larger."""
    squares = (u.values - problem.u(*u.points.T)) ** 2
    at_nodes = np.average(squares[u.cells].mean(axis=1), weights=areas(u.points, u.cells))
    rng, piece = np.random.default_rng(0), u.shape.pieces[0]
    sizes = areas(piece.vertices, piece.triangles)
    triangles = rng.choice(len(sizes), PROBES, p=sizes / sizes.sum())
    probes = piece.origin + piece.points(triangles, rng.dirichlet(np.ones(3), PROBES))
    return float(np.sqrt(max(at_nodes, np.mean((u(probes) - problem.u(*probes.T)) ** 2))))


class Ours:
    def __init__(self, whole):
        self.whole, self.NAME = whole, "nagpde, from the equation" if whole else "nagpde, mesh and solve"

    def settings(self, problem):
        return LADDER

    def run(self, problem, setting):
        decomposing, shape = timed(lambda: nagpde.decompose(problem.equation))
        n = node_count(shape.pieces[0], setting[0])
        solving, u = timed(lambda: nagpde.solve(shape, problem.f, n=n, order=setting[1]))
        return solving + self.whole * decomposing, rms_error(problem, u)


def climb(method, problem):
    """(setting, seconds, error) for each rung, after one run to warm up."""
    rows = []
    for setting in method.settings(problem):
        try:
            if not rows:
                method.run(problem, setting)
            rows.append((setting, *method.run(problem, setting)))
        except (RuntimeError, nagpde.InputError) as error:
            print(f"  {method.NAME} fails at {setting}: {error}")
            continue
        if rows[-1][1] > LONGEST and problem.name != "torus":
            break
    print(
        f"{problem.name}, {method.NAME}: " + ", ".join(f"{e:.1e} in {t:.2f} s" for _, t, e in rows),
        flush=True,
    )
    return rows


def race(peer, peer_rows, ours, our_rows, target):
    """Each side's first setting that reaches the target, run in turns."""
    settings = [next(s for s, _, error in rows if error <= target) for rows in (peer_rows, our_rows)]
    runs = [[m.run(PROBLEMS["torus"], s)[0] for m, s in zip((peer, ours), settings)] for _ in range(REPEATS)]
    return [statistics.median(column) for column in zip(*runs)]


def bertini_real_race():
    equations = read_equations(PROBLEMS["torus"].equation)
    ring, polys = polynomials(equations.expressions, equations.variables)
    runs = []
    for seed in (1, 2, 3):
        with Session(Options(), seed) as session:
            theirs = timed(lambda: session.cells([terms(ring.numeric(p)) for p in polys], 2))[0]
        runs.append((theirs, timed(lambda: nagpde.decompose(PROBLEMS["torus"].equation))[0]))
    return [statistics.median(column) for column in zip(*runs)]


def verdict(name, goal, theirs, ours, wanted):
    state = "met" if theirs / ours >= wanted else "MISSED"
    print(f"{name:16} {goal:14} {theirs:8.3f} s {ours:8.3f} s {theirs / ours:8.2f} {wanted:8.2f}  {state}")


def draw(ladders):
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    for axes, (name, methods) in zip(figure.subplots(1, len(ladders), sharey=True), ladders.items()):
        for k, (method, rows) in enumerate(methods.items()):
            if rows:
                axes.loglog(
                    *np.array([row[1:] for row in rows]).T,
                    "o-",
                    markersize=3,
                    color=f"C{k}",
                    label=method.NAME,
                )
        axes.set(title=name, xlabel="seconds")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("root mean square error")
    figure.axes[0].legend(fontsize=8, loc="lower left")
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / "error-against-time.png", dpi=110)
    print(f"Error against time: {RESULTS / 'error-against-time.png'}")


def main():
    peers, ours = {}, {whole: Ours(whole) for whole in (False, True)}
    for name in TARGETS:
        try:
            peers[name] = importlib.import_module(f"benchmarks.peers.{name}")
        except ImportError as error:
            print(f"Skipping {name}: {error}")
    methods = [*ours.values(), *peers.values()]
    ladders = {name: {m: climb(m, problem) for m in methods} for name, problem in PROBLEMS.items()}
    draw(ladders)
    rows, torus = [], ladders["torus"]
    for name, peer in peers.items():
        target, whole, wanted = TARGETS[name]
        times = race(peer, torus[peer], ours[whole], torus[ours[whole]], target)
        rows.append((peer.NAME[:16], f"error {target:.0e}", *times, wanted))
    try:
        rows.append(("Bertini_real", "decomposition", *bertini_real_race(), 10))
    except nagpde.InputError as error:
        print(f"Skipping Bertini_real: {error}")
    print(f"\n{'peer':16} {'goal':14} {'theirs':>10} {'ours':>10} {'speed-up':>8} {'wanted':>8}")
    for row in rows:
        verdict(*row)


if __name__ == "__main__":
    main()
