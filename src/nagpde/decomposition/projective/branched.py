"""The map from the patches of a Riemann surface to its Veronese image."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from nagpde.geometry.atlas import CLOSEST, PatchSites
from nagpde.geometry.veronese import Veronese

CHUNK = 10_000  # points at a time


@dataclass(frozen=True, eq=False)
class BranchedGeometry:
    """A patch is a triangle of the sphere whose side sigma = 0 has shrunk to its first corner.

    With w the stereographic coordinate of a point there, and t^order = w / radius, its n homogeneous
    coordinates are axes @ (1, w, series(t)).
    """

    embedding: Veronese
    triangles: np.ndarray  # (P, 3, 3)
    orders: np.ndarray
    radii: np.ndarray
    axes: np.ndarray  # (P, n, n), complex
    series: np.ndarray  # (P, n - 2, terms), complex

    grading, closest = None, CLOSEST

    def evaluate(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        steps, change = self._steps(patches, self._parameters(patches, sigma, tau)), self.embedding.change
        firsts = steps[:, :, :1]
        lifts = self._centres(patches) + firsts
        isolines = change(lifts[:, :1], firsts - firsts[:, :1])
        return self.embedding(lifts[:, 0, 0]), isolines[:, :, 0], change(lifts, steps - firsts)

    def creases(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((len(patches), 0)), np.zeros((len(patches), 0))

    def _parameters(self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
        a, b, c = self.triangles[patches].transpose(1, 0, 2)[:, :, None, None]
        orders = self.orders[patches]
        x = a + (sigma ** orders[:, None])[..., None, None] * (b - a + tau[..., None] * (c - b))
        t = (
            (x[..., 0] + 1j * x[..., 1])
            / (np.linalg.norm(x, axis=3) + x[..., 2])
            / self.radii[patches, None, None]
        )
        t[orders > 1] **= 1 / orders[orders > 1, None, None]
        return t

    def _centres(self, patches: np.ndarray) -> np.ndarray:
        """The homogeneous coordinates at t = 0."""
        axes = self.axes[patches]
        return (axes[:, :, :1] + axes[:, :, 2:] @ self.series[patches, :, :1]).mT[:, None]

    def _steps(self, patches: np.ndarray, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        """From those to the coordinates at t, or that derivative of them. Beside a cusp they keep digits."""
        found = np.zeros((self.axes.shape[1], *t.shape), complex)
        for order in np.unique(self.orders[patches]).tolist():
            rows = self.orders[patches] == order
            own, total, series = t[rows], found[2:, rows], self.series[patches[rows]].T
            series[0] = 0
            series = polynomial.polyder(series, derivative)
            for column in series[np.flatnonzero(series.any(axis=(1, 2))).max(initial=0) :: -1]:
                total *= own
                total += column[..., None, None]
            slopes = math.perm(order, derivative) * self.radii[patches[rows], None, None]
            found[1, rows], found[2:, rows] = slopes * own ** max(order - derivative, 0), total
        return np.moveaxis(found, 0, 3) @ self.axes[patches, None].mT

    def curvatures(self, sites: PatchSites) -> np.ndarray:
        """Gauss's, from the osculating plane of the series: at a singular point the equations give 0 / 0."""
        found = np.empty(len(sites))
        for k in range(0, len(sites), CHUNK):
            own = sites[k : k + CHUNK]
            t = self._parameters(own.patches, np.maximum(own.sigma[:, None], CLOSEST), own.tau[:, None, None])
            step, velocity, bend = (self._steps(own.patches, t, derivative) for derivative in range(3))
            frames = np.stack([self._centres(own.patches) + step, velocity, bend], axis=-1)[:, 0, 0]
            size, speed, turn = abs(np.linalg.diagonal(np.asarray(np.linalg.qr(frames, "r")))).T
            found[k : k + CHUNK] = 4 - 2 * (size * (turn / speed) / speed) ** 2
        return found

    def points(self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
        return self.embedding(
            self._centres(patches) + self._steps(patches, self._parameters(patches, sigma, tau))
        )

    def __getitem__(self, rows: np.ndarray) -> BranchedGeometry:
        arrays = self.triangles, self.orders, self.radii, self.axes, self.series
        return BranchedGeometry(self.embedding, *(array[rows] for array in arrays))
