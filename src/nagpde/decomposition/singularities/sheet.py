"""One real sheet of a surface at a singular point, with its polar chart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from nagpde.algebra.variety import Variety
from nagpde.decomposition.singularities import rings as ring
from nagpde.errors import Unresolved, place

MAX_MISS = 0.1  # of a predicted ring, relative to its width
# Nodes must settle along their rings, relative to r: differences across rings would magnify any jitter.
SETTLED = 1e-12
MAX_PASSES = 12
ON_RING = 1e-6  # a point's distance from the ring of its radius, relative to the rim's
TIP_ORDER = 9  # u - u(tip) vanishes to this order in sigma on a cone
MAX_POWER = 10
HORN_POWER = 4  # in a horn u - u(tip) falls like r^2, so this gives order 8
FINEST_STEP = 1 / 800  # in sigma: the first ring of the finest mesh
SHALLOWEST = 1e-6  # the last guide, relative to the first: elements would see a wider hole at the tip
CONICAL = 0.02  # a sheet is a cone if width / r changes with a power of r below this


@dataclass(frozen=True, eq=False)
class Sheet:
    """The chart (sigma, angle) covers the sheet from the tip, sigma = 0, to the rim, sigma = 1.

    Guide rings, from the rim inwards, let any other ring be predicted and then solved for.
    """

    singular: int  # the number of the singular point
    location: np.ndarray  # of that point, in the user's coordinates
    tip: np.ndarray  # the same, as an offset from the piece's origin
    variety: Variety  # expanded about the tip
    radii: np.ndarray
    guides: np.ndarray  # (len(radii), M, n)
    phase: np.ndarray  # fixes where the angle is zero
    smooth: bool = False  # an analytic disc, which the chart continues through the tip

    @property
    def reaches_tip(self) -> bool:
        """The walls of a sharp horn come too close for doubles before it does."""
        return bool(self.radii[-1] < SHALLOWEST * self.radii[0])

    def unresolved(self, why: str) -> Unresolved:
        return Unresolved(f"cannot resolve the singular point {place(self.location)}: {why}")

    def predict(self, radii: np.ndarray) -> np.ndarray:
        count = len(self.radii)
        below = np.clip(np.searchsorted(-self.radii, -radii), min(3, count - 1), count - 1)
        members = below[:, None] - np.arange(min(4, count))
        nodes = self.radii[members]
        weights = np.ones(members.shape)
        for j in range(members.shape[1]):
            for k in set(range(members.shape[1])) - {j}:
                weights[:, j] *= (radii - nodes[:, k]) / (nodes[:, j] - nodes[:, k])
        directions = self.guides / self.radii[:, None, None]
        centres, widths = directions.mean(axis=1, keepdims=True), ring.widths(directions)
        shapes = (directions - centres) / widths[:, None, None]
        # A horn's width follows a power of r, which no polynomial does.
        if count > 1:
            i = np.clip(np.searchsorted(-self.radii, -radii), 1, count - 1)
            power = np.log(widths[i] / widths[i - 1]) / np.log(self.radii[i] / self.radii[i - 1])
            widths = widths[i] * (radii / self.radii[i]) ** power
        centre, shape = (np.einsum("rk,rkmn->rmn", weights, part[members]) for part in (centres, shapes))
        return radii[:, None, None] * (centre + widths[:, None, None] * shape)

    def solve(self, radii: np.ndarray, passes: int = 2) -> np.ndarray:
        """Rings at the guides' resolution; NaN where the prediction was too far off to be trusted."""
        guess = self.predict(radii)
        rings = ring.settle(self.variety, guess, radii)
        miss = np.linalg.norm(rings - guess, axis=2).max(axis=1)
        if not (miss < MAX_MISS * ring.widths(guess)).all():
            return np.full_like(rings, np.nan)
        active = np.arange(len(radii))
        for _ in range(passes):
            before = rings[active]
            rings[active] = ring.settle(self.variety, ring.reparameterize(before, self.phase), radii[active])
            active = active[np.abs(rings[active] - before).max(axis=(1, 2)) > SETTLED * radii[active]]
            if not len(active) or np.isnan(rings).any():
                break
        return rings

    def rings(self, radii: np.ndarray, count: int, passes: int = MAX_PASSES) -> np.ndarray:
        """Rings of `count` points each, as offsets from the tip."""
        rings = ring.settle(
            self.variety, ring.at_angles(self.solve(radii, passes), ring.angles(count)), radii
        )
        if np.isnan(rings).any():
            raise self.unresolved("its sheet is too thin for a mesh this fine")
        return rings

    @cached_property
    def power(self) -> int:
        """r falls like sigma^power, which smooths out the fractional powers of r in u."""
        if self.smooth:
            return 1
        (r0, r1), guides = self.radii[-2:], self.guides[-2:]
        w0, w1 = ring.widths(guides) / (r0, r1)
        affordable = int(math.log(r1 / self.radii[0]) / math.log(FINEST_STEP))
        if math.log(w1 / w0) / math.log(r1 / r0) > CONICAL:
            return int(np.clip(affordable, 1, HORN_POWER))
        # On a cone u - u(tip) falls like r^(2 pi / opening).
        opening = 2 * np.pi * np.linalg.norm(ring.derivative(guides), axis=2)[1].mean() / r1
        wanted = int(np.clip(math.ceil(TIP_ORDER * opening / (2 * np.pi)), HORN_POWER, MAX_POWER))
        return wanted if affordable >= HORN_POWER else max(affordable, 1)

    def radius(self, sigma: np.ndarray, rim_slope: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """r, and the first two derivatives of log r. A mesh chooses the first of these at the rim."""
        m, bend = self.power, self.power - rim_slope
        r = self.radii[0] * sigma**m * np.exp(bend * (1 - sigma**2) / 2)
        return r, m / sigma - bend * sigma, -m / sigma**2 - bend

    def sigma(self, radii: np.ndarray, rim_slope: float) -> np.ndarray:
        """The inverse of `radius`."""
        sigma = np.minimum(
            (radii / self.radius(np.full(1, 1e-6), rim_slope)[0]) ** (1 / self.power) * 1e-6, 1
        )
        for _ in range(12):
            r, slope, _ = self.radius(sigma, rim_slope)
            sigma = sigma * np.exp(np.log(radii / r) / (sigma * slope))
        return sigma

    def steepness(self, rings: np.ndarray) -> np.ndarray:
        """|grad r| along the surface: 1 on an exact cone, 0 where a sphere touches."""
        points = rings.reshape(-1, self.variety.n)
        along = np.einsum("pnd,pn->pd", self.variety.frames(points)[0], points)
        return (np.linalg.norm(along, axis=1) / np.linalg.norm(points, axis=1)).reshape(rings.shape[:2])

    @cached_property
    def area(self) -> float:
        nodes, weights = legendre.leggauss(24)
        r, slope, _ = self.radius((nodes + 1) / 2, self.power)
        rings = self.rings(r, self.guides.shape[1])
        density = np.linalg.norm(ring.derivative(rings), axis=2) / self.steepness(rings)
        return float(np.pi * (weights * r * slope) @ density.mean(axis=1))

    def locate(self, offsets: np.ndarray, passes: int = MAX_PASSES) -> tuple[np.ndarray, np.ndarray]:
        """For points inside the rim's sphere: the closest point of their ring, and its angle.

        The angle alone needs the `passes`, which take most of the time.
        """
        radii = np.maximum(np.linalg.norm(offsets, axis=1), self.radii[-1])
        count = self.guides.shape[1]
        rings = self.rings(radii, count, passes)
        theta = ring.angles(count)[0, np.linalg.norm(rings - offsets[:, None], axis=2).argmin(axis=1), None]
        table = np.concatenate([rings, ring.derivative(rings)], axis=2)
        for _ in range(5):
            point, velocity = np.split(ring.at_angles(table, theta)[:, 0], 2, axis=1)
            step = ((offsets - point) * velocity).sum(axis=1) / (velocity**2).sum(axis=1)
            theta = theta + np.clip(step, -2 * np.pi / count, 2 * np.pi / count)[:, None]
        settled = ring.settle(self.variety, point[:, None], radii)[:, 0]
        return np.where(np.isnan(settled), point, settled), theta[:, 0]


def in_charts(sheets: Sequence[Sheet], points: np.ndarray) -> np.ndarray:
    """Which points of the surface lie inside the rim of one of the sheets."""
    inside = np.zeros(len(points), bool)
    for sheet in sheets:
        radii = np.linalg.norm(points - sheet.tip, axis=1)
        near = np.flatnonzero(radii < sheet.radii[0])
        if len(near):
            offsets = points[near] - sheet.tip
            gaps = np.linalg.norm(sheet.locate(offsets, passes=0)[0] - offsets, axis=1)
            inside[near] |= gaps < ON_RING * sheet.radii[0]
    return inside
