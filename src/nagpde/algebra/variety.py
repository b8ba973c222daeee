"""The real differential geometry of a zero set: projection, tangents and curvature."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nagpde.algebra.evaluation import EPS, PolynomialEvaluator, PolynomialSystem, derivative
from nagpde.algebra.sliced import Sliced
from nagpde.algebra.terms import Terms
from nagpde.arrays import lengths

NEWTON_STEPS = 12
CLOSE = 1e-6  # a relative step after which a precise one finishes
MAX_ROUGH_STEP = 0.05  # a longer one may be rounding alone
BLOCK = 8192  # points whose work arrays stay in cache
# Double precision serves while a value's terms exceed the gradient by less than this factor.
MAX_CANCELLATION = 400
MANY_TERMS, MANY_POINTS = 100, 30  # past which more digits come cheaper from matrix products


class Variety:
    """The zeros of polynomials in `point / scale`, near which the Jacobian has rank n - dimension.

    `local` says that the origin is a singular point, so that accuracy is relative to |point|.
    """

    def __init__(self, polys: Sequence[Terms], scale: float, dimension: int, local: bool = False) -> None:
        self.polys, self.scale, self.dimension, self.local = polys, scale, dimension, local
        self.system = PolynomialSystem(polys)
        self.m, self.n = self.system.m, self.system.n
        self.codimension = self.n - dimension
        self._dense = not local and dimension > 1 and max(map(len, polys)) > MANY_TERMS
        self._cancels = False  # doubles fail so often that slices come first
        self._last: tuple[np.ndarray, tuple[np.ndarray, np.ndarray]] | None = None

    def _length(self, points: np.ndarray) -> np.ndarray:
        radii = lengths(points)
        return radii if self.local else np.maximum(radii, self.scale)

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values (M, m) and Jacobian matrices (M, m, n), free of cancellation."""
        last = self._last  # tangents and curvature are asked for at the same points
        if last and np.array_equal(last[0], points):
            return last[1]
        y = points / self.scale
        with np.errstate(all="ignore"):
            # Curves need few points, and interpolate them to the last digit.
            raw = self.system.evaluator.precisely(y) if self.dimension == 1 else self._enough_digits(points)
        values, jacobian = self.system.split(raw)
        result = values, jacobian / self.scale
        self._last = points.copy("K"), result
        return result

    def _enough_digits(self, points: np.ndarray) -> np.ndarray:
        y = points / self.scale
        # Terms bound those of their derivatives; the slices' errors do not.
        raw, sizes = self._sliced(y) if self._cancels else self.system.evaluator(y, self.m)
        jacobian = self.system.split(raw)[1]
        if 1 < self.m == self.codimension:  # a lower bound serves, and spares the singular values
            slope = np.nan_to_num(1 / lengths(self.inverse(jacobian).reshape(len(y), self.n * self.m)))
        else:
            slope = self.weakest(jacobian)
        reach = slope * self._length(points) / self.scale
        redo = sizes.max(axis=1) > MAX_CANCELLATION * reach
        if self._dense and not self._cancels and 4 * redo.sum() > len(redo) > MANY_POINTS:
            self._cancels = True
            return self._enough_digits(points)
        if redo.any():
            raw[redo] = self.system.evaluator.precisely(y[redo])
        return raw

    @cached_property
    def _sliced(self) -> Sliced:
        return Sliced([*self.polys, *self.system.gradients], self.n)

    def _roughly(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = self.system.split(self._sliced.quickly(points / self.scale))
        return values, jacobian / self.scale

    def weakest(self, jacobian: np.ndarray) -> np.ndarray:
        """The smallest singular value that should not be zero."""
        if self.m == 1:
            return lengths(jacobian[:, 0])
        return np.linalg.svd(_finite(jacobian), compute_uv=False)[:, self.codimension - 1]

    def inverse(self, jacobian: np.ndarray) -> np.ndarray:
        """The pseudo-inverse (M, n, m) of the right rank."""
        with np.errstate(all="ignore"):
            if self.m == 1:
                return jacobian.mT / np.einsum("pmn,pmn->p", jacobian, jacobian)[:, None, None]
            if self.m == self.codimension and len(jacobian) > MANY_POINTS:
                return _right_inverse(jacobian)
            u, s, vt = self._svd(jacobian)
            return (vt.mT / s[:, None]) @ u.mT

    def _svd(self, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        u, s, vt = np.linalg.svd(_finite(jacobian), full_matrices=False)
        return u[:, :, : self.codimension], s[:, : self.codimension], vt[:, : self.codimension]

    def project(
        self, points: np.ndarray, fixed: np.ndarray | None = None, slack: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method onto the variety; the points, and which of them converged.

        `fixed` (M, n, k) holds orthonormal directions along which each point must not move.
        `slack` is a distance from the variety that will do, where more digits are dear.
        """
        if len(points) > BLOCK:
            blocks = [slice(k, k + BLOCK) for k in range(0, len(points), BLOCK)]
            parts = (self.project(points[b], fixed if fixed is None else fixed[b], slack) for b in blocks)
            moved, flags = zip(*parts)
            return np.concatenate(moved), np.concatenate(flags)
        points = points.copy()
        done, previous = np.zeros(len(points), bool), np.full(len(points), np.inf)
        if self._dense and len(points) > MANY_POINTS:
            previous = self._approach(points, fixed, slack / self.scale or CLOSE)
            done = previous * self._length(points) < slack
        active = np.flatnonzero(~done)
        previous, limit = previous[active], np.full(len(active), np.inf)
        x = points.T.take(active, 1).T  # a coordinate after another: NumPy is slow along short rows
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                if not len(active):
                    break
                step, size = self._step(x, *self.evaluate(x), fixed if fixed is None else fixed[active])
                # Quadratic convergence tells the size of the step that would come next; a leap tells nothing.
                following = size * np.minimum((size / np.minimum(previous, 1)) ** 2, 1)
                good = size < limit
                np.subtract(x, step, out=x, where=True if good.all() else good[:, None])
                settled = size < 4 * MAX_CANCELLATION * EPS
                settled |= np.isfinite(previous) & (following < EPS / 4)
                if not (going := good & ~settled).all():
                    points[active], done[active] = x, settled
                    x, active, size = x.T.compress(going, 1).T, active[going], size[going]
                previous = limit = size
        points[active] = x
        return points, done

    def _step(
        self, x: np.ndarray, values: np.ndarray, jacobian: np.ndarray, fixed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step, and its relative size."""
        if fixed is not None:
            jacobian = jacobian - jacobian @ fixed @ fixed.mT
        step = np.einsum("pnm,pm->pn", self.inverse(jacobian), values)
        return step, lengths(step) / self._length(x)

    def _approach(self, points: np.ndarray, fixed: np.ndarray | None, enough: float) -> np.ndarray:
        """Move the points in plain doubles while their steps shrink, and give the last one's size."""
        last, active = np.full(len(points), np.inf), np.arange(len(points))
        for _ in range(NEWTON_STEPS // 2):
            x = points.take(active, 0)
            with np.errstate(all="ignore"):
                step, size = self._step(x, *self._roughly(x), fixed if fixed is None else fixed[active])
            good = size < np.minimum(last[active], MAX_ROUGH_STEP)
            points[active[good]], last[active[good]] = (x - step)[good], size[good]
            active = active[good & (size > enough)]
            if not len(active):
                break
        return last

    def frames(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal tangents (M, n, dimension), and co-orientations (M, m * n).

        A co-orientation is the Jacobian's orthogonal polar factor, on a hypersurface the unit normal.
        It varies continuously along a sheet and differs between two sheets that face each other.
        """
        if self.m == 1 and self.n == 3:
            normal = self.sides(points)
            mirror = normal.copy()
            mirror[:, 2] += np.copysign(1, normal[:, 2])
            return np.eye(3, 2) - mirror[:, :, None] * (mirror[:, :2] / np.abs(mirror[:, 2:]))[
                :, None
            ], normal
        u, _, vt = np.linalg.svd(_finite(self.evaluate(points)[1]))
        c = self.codimension
        return vt[:, c:].mT, (u[:, :, :c] @ vt[:, :c]).reshape(len(points), self.m * self.n)

    def sides(self, points: np.ndarray, rough: bool = False) -> np.ndarray:
        """The co-orientations alone; `rough` ones are good only for telling sheets apart."""
        if self.m > 1:
            return self.frames(points)[1]
        gradients = (self._roughly if rough and self._dense else self.evaluate)(points)[1][:, 0]
        with np.errstate(all="ignore"):
            return gradients / lengths(gradients)[:, None]

    @cached_property
    def _hessians(self) -> PolynomialEvaluator:
        return PolynomialEvaluator(
            [derivative(g, i) for g in self.system.gradients for i in range(self.n)], self.n
        )

    def bending(self, points: np.ndarray) -> np.ndarray:
        """B (M, n, n, n), such that B[:, :, i, j] t_i t_j is the curvature vector along a tangent t.

        Its full norm is about the inverse distance to a critical point of the equations.
        """
        y = points / self.scale
        hessians = self._hessians.precisely(y) if self.local else self._hessians.quickly(y)
        hessians = hessians.reshape(-1, self.m, self.n * self.n) / self.scale**2
        return -(self.inverse(self.evaluate(points)[1]) @ hessians).reshape(-1, self.n, self.n, self.n)

    def second_form(self, points: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """The second fundamental form (M, n, dimension, dimension)."""
        return tangents.mT[:, None] @ self.bending(points) @ tangents[:, None]


def _right_inverse(matrices: np.ndarray) -> np.ndarray:
    """For independent rows, by modified Gram-Schmidt on the whole stack: LAPACK pays for each matrix."""
    rows = matrices.transpose(1, 2, 0).copy()
    lower = np.zeros((len(rows), len(rows), len(matrices)))
    for i, row in enumerate(rows):
        lower[i, i] = np.sqrt((row * row).sum(axis=0))
        row /= lower[i, i]
        lower[i + 1 :, i] = (rows[i + 1 :] * row).sum(axis=1)
        rows[i + 1 :] -= lower[i + 1 :, i, None] * row
    for i in reversed(range(len(rows))):
        rows[i] = (rows[i] - (lower[i + 1 :, i, None] * rows[i + 1 :]).sum(axis=0)) / lower[i, i]
    return rows.transpose(2, 1, 0)


def _finite(matrices: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(matrices), matrices, 0)
