"""Follow the edges of a real curve from vertex to vertex, and join them into closed pieces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from nagpde.algebra.evaluation import EPS
from nagpde.algebra.variety import Variety
from nagpde.decomposition.curves.panel import Panel, fit, lobatto
from nagpde.errors import ComputationError, place

NODES = 21
TAIL = 6 * EPS  # last Chebyshev coefficients, relative to the coordinates: a hop leaves far more
KEPT = 0.9  # of a stretch with no stop on it
MIN_ALIGNMENT = 0.8  # cosine of the turn along one panel
MAX_CONDITION_CHANGE = 4  # along one panel, so that none steps over a near-crossing
ON_PANEL = 2e-13  # a vertex's distance from a panel through it, relative to the coordinates
SHORTEST = 1e-11  # panel, relative to the coordinates
MAX_PANELS = 20_000
MONOTONE_SLACK = 1e-7  # cosine between the tangent and the direction to the centre


@dataclass(frozen=True, eq=False)
class Branch:
    """x - point = sum of series[k] tau^k for |tau| <= 1. Its local degree is the order of vanishing."""

    degree: int
    series: np.ndarray  # (terms, n): real if the branch is, else complex


@dataclass(frozen=True, eq=False)
class CurveVertex:
    """A smooth point at which edges end, or a real branch through a singular point."""

    point: np.ndarray
    singular: int = -1
    branch: Branch | None = None

    def half(self, side: int) -> Panel:
        """The branch where its parameter has that sign."""
        assert self.branch is not None
        degree, series = self.branch.degree, self.branch.series
        signed = (series * (float(side) ** np.arange(len(series)))[:, None])[degree:]
        values = polynomial.polyval(lobatto(max(len(signed), 2)), signed).T
        coefficients = fit(values)
        kept = np.flatnonzero(np.abs(coefficients).max(axis=1) > EPS * np.abs(values).max())[-1] + 1
        return Panel(self.point, degree, coefficients[:kept], singular=self.singular)


Edge = tuple[CurveVertex, list[Panel]]  # from that vertex to the next edge's


class Tracer:
    """`vertices` holds every critical point of the distance from `centre`, and every real branch."""

    def __init__(
        self, variety: Variety, origin: np.ndarray, centre: np.ndarray, vertices: Sequence[CurveVertex]
    ):
        self.variety, self.origin, self.centre, self.vertices = variety, origin, centre, vertices
        # Stops are where a walk ends: smooth vertices, and the far ends of the Puiseux series.
        self.stops = [(v, side) for v in vertices for side in ((1, -1) if v.branch else (0,))]
        ends = [v.half(side).points(np.ones(1))[0] if side else v.point for v, side in self.stops]
        self.ends = np.array(ends).reshape(-1, variety.n)
        everything = np.vstack([self.ends, *(v.point for v in vertices)])
        # Beyond the last critical distance a branch only recedes.
        self.horizon = np.linalg.norm(everything - centre, axis=1).max(initial=0) + variety.scale / 64
        self.panels_left = MAX_PANELS

    def _fail(self, what: str, point: np.ndarray) -> ComputationError:
        return ComputationError(f"{what} near {place(self.origin + point)}")

    def loops(self) -> tuple[list[list[Edge]], bool]:
        """The closed pieces, and whether an unbounded one was left out."""
        loops, done, unbounded = [], set(), set()
        for first in self.vertices:
            if first in done:
                continue
            edges: list[Edge] = []
            vertex, side = first, 1
            tangent = self.variety.frames(first.point[None])[0][0, :, 0]
            while True:
                done.add(vertex)
                panels, reached = self._edge(vertex, side, tangent)
                edges.append((vertex, panels))
                if reached is None or reached[0] in unbounded:
                    unbounded |= {v for v, _ in edges}
                    break
                vertex, side = reached[0], -reached[1]
                tangent = panels[-1].tangents(np.ones(1))[0]
                if vertex is first and side >= 0:
                    loops.append(edges)
                    break
                if vertex in done:
                    raise self._fail("the edges of the curve do not close up", vertex.point)
        return loops, bool(unbounded)

    def _edge(
        self, vertex: CurveVertex, side: int, tangent: np.ndarray
    ) -> tuple[list[Panel], tuple[CurveVertex, int] | None]:
        panels, point = [], vertex.point
        if vertex.branch:
            panels.append(vertex.half(side))
            point, tangent = panels[0].points(np.ones(1))[0], panels[0].tangents(np.ones(1))[0]
        step = self.variety.scale / 2
        while np.linalg.norm(point - self.centre) < self.horizon:
            nodes, step = self._advance(point, tangent, step)
            stop = self._first_stop(nodes, tangent, step)
            # Ending short of what was searched leaves no sliver before the next stop.
            share = KEPT if stop is None else (self.ends[stop] - point) @ tangent / step
            nodes = chebyshev.chebval(2 * share * lobatto(NODES) - 1, fit(nodes - point)).T + point
            nodes, converged = self.variety.project(nodes, np.tile(tangent[:, None], (NODES, 1, 1)))
            if not converged.all():
                raise self._fail("an edge left the curve", point)
            panels.append(panel_through(nodes, vertex.singular if not panels else -1))
            if stop is not None:
                end, side = self.stops[stop]
                panels += [end.half(side).reversed()] if side else []
                self._check_monotone(panels)
                return panels, (end, side)
            point, tangent, step = nodes[-1], panels[-1].tangents(np.ones(1))[0], 1.3 * step
        return panels, None

    def _advance(self, point: np.ndarray, tangent: np.ndarray, step: float) -> tuple[np.ndarray, float]:
        """Nodes of the longest stretch ahead that is a resolved graph over its tangent."""
        size = max(float(np.linalg.norm(point)), self.variety.scale)
        bend = self.variety.second_form(point[None], tangent[None, :, None])[0, :, 0, 0]
        step = min(step, 0.5 / max(float(np.linalg.norm(bend)), EPS / size))
        self.panels_left -= 1
        while step > SHORTEST * size and self.panels_left > 0:
            s = step * lobatto(NODES)[:, None]
            guess = point + s * tangent + s**2 / 2 * bend
            nodes, converged = self.variety.project(guess, np.tile(tangent[:, None], (NODES, 1, 1)))
            if converged.all() and np.abs(fit(nodes - point)[-3:]).max() < TAIL * size:
                tangents, sides = self.variety.frames(nodes)
                strength = self.variety.weakest(self.variety.evaluate(nodes)[1])
                if (
                    np.abs(tangents[:, :, 0] @ tangent).min() > MIN_ALIGNMENT
                    and np.linalg.norm(np.diff(sides, axis=0), axis=1).max() < 1
                    and strength.max() < MAX_CONDITION_CHANGE * strength.min()
                    and np.linalg.norm(nodes[0] - point) < ON_PANEL * size
                ):
                    return nodes, step
            step /= 2
        raise ComputationError(
            f"the curve's branches lie too close together, or bend too sharply, near "
            f"{place(self.origin + point)}; if it is meant to be singular, give its coefficients exactly"
        )

    def _first_stop(self, nodes: np.ndarray, tangent: np.ndarray, step: float) -> int | None:
        slack = ON_PANEL * max(float(np.linalg.norm(nodes[0])), self.variety.scale)
        ahead = (self.ends - nodes[0]) @ tangent
        near = np.flatnonzero((ahead > 2 * slack) & (ahead < step))
        on_curve = chebyshev.chebval(2 * ahead[near] / step - 1, fit(nodes)).T
        hit = near[np.linalg.norm(on_curve - self.ends[near], axis=1) < slack]
        return int(hit[ahead[hit].argmin()]) if len(hit) else None

    def _check_monotone(self, panels: list[Panel]) -> None:
        """Between critical points the distance is monotone; if not, one was missed or a branch hopped."""
        tau = lobatto(NODES)[1:-1]
        rays = np.concatenate([p.points(tau) for p in panels]) - self.centre
        slopes = (rays * np.concatenate([p.tangents(tau) for p in panels])).sum(axis=1) / np.linalg.norm(
            rays, axis=1
        )
        if slopes.max() > MONOTONE_SLACK and slopes.min() < -MONOTONE_SLACK:
            raise self._fail("an edge of the curve disagrees with its critical points", panels[0].base)


def panel_through(nodes: np.ndarray, singular: int) -> Panel:
    series = fit(nodes - nodes[0])
    noise = EPS * np.abs(nodes).max() / 2
    series = series[: max(2, np.flatnonzero(np.abs(series).max(axis=1) > noise)[-1] + 1)]
    # Clenshaw's recurrence at tau = 0 leaves the quotient by tau.
    columns = np.zeros((len(series) + 1, nodes.shape[1]))
    for k in range(len(series) - 1, 0, -1):
        columns[k - 1] = 4 * series[k] - 2 * columns[k] - columns[k + 1]
    columns[0] /= 2
    return Panel(nodes[0], 1, columns[:-2], singular=singular)
