"""The common zeros of smooth formulas, with the geometry of a variety."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy

from nagpde.algebra.evaluation import EPS
from nagpde.algebra.variety import MAX_CANCELLATION, Variety
from nagpde.arrays import lengths
from nagpde.decomposition.implicit.functions import ImplicitFunction

ROUNDINGS = 8  # how many times its rounding a computed point may be from the true one


class LevelSet(Variety):
    """With no formula it is the whole plane. `noise` is how far rounding may move a point off it."""

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        variables: Sequence[str],
        origin: np.ndarray,
        scale: float,
        noise: float = 0.0,
    ) -> None:
        self.expressions, self.variables, self.origin = tuple(expressions), tuple(variables), origin
        self.scale, self.noise, self.local, self._dense, self._last = scale, noise, False, False, None
        self.m, self.n = len(expressions), len(variables)
        self.codimension, self.dimension = self.m, self.n - self.m

    @cached_property
    def functions(self) -> list[ImplicitFunction]:
        return list(map(self.function, self.expressions))

    def function(self, expression: sympy.Expr) -> ImplicitFunction:
        """In the same frame."""
        return ImplicitFunction(expression, self.variables, self.origin, self.scale)

    def cut(self, *walls: ImplicitFunction) -> LevelSet:
        """The part on which those vanish too."""
        expressions = [*self.expressions, *(wall.expression for wall in walls)]
        part = LevelSet(expressions, self.variables, self.origin, self.scale, self.noise)
        part.__dict__["functions"] = [*self.functions, *walls]
        return part

    def moved(self, origin: np.ndarray, scale: float) -> LevelSet:
        return LevelSet(self.expressions, self.variables, origin, scale, self.noise)

    def _length(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(lengths(points), max(self.scale, self.noise / (MAX_CANCELLATION * EPS)))

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        last = self._last
        if last and np.array_equal(last[0], points):
            return last[1]
        values, jacobian = np.empty((len(points), self.m)), np.empty((len(points), self.m, self.n))
        for k, function in enumerate(self.functions):
            values[:, k], jacobian[:, k] = function.at(points, 1)
        self._last = points.copy(), (values, jacobian)
        return values, jacobian

    def inverse(self, jacobian: np.ndarray) -> np.ndarray:
        if self.m < 2:
            return super().inverse(jacobian) if self.m else jacobian.mT
        with np.errstate(all="ignore"):
            units = lengths(jacobian)  # the formulas may differ in size by any factor
            return super().inverse(jacobian / units[:, :, None]) / units[:, None]

    def frames(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.m:
            return np.tile(np.eye(self.n), (len(points), 1, 1)), np.zeros((len(points), 1))
        if self.m == 1 and self.n == 3:
            return super().frames(points)
        jacobian = self.evaluate(points)[1]
        with np.errstate(all="ignore"):
            u, _, vt = np.linalg.svd(
                np.nan_to_num(jacobian / lengths(jacobian)[:, :, None], posinf=0, neginf=0)
            )
        return vt[:, self.m :].mT, (u @ vt[:, : self.m]).reshape(len(points), self.m * self.n)

    def sides(self, points: np.ndarray, rough: bool = False) -> np.ndarray:
        return super().sides(points) if self.m else self.frames(points)[1]

    def rounding(self, points: np.ndarray) -> np.ndarray:
        """A bound on how far it moves each of these points of the level set."""
        radii = np.full(points.T.shape, EPS * self.scale)
        errors = np.array([f.over(points.T.copy(), radii).centre.width / 2 for f in self.functions])
        inverse = np.abs(self.inverse(self.evaluate(points)[1]))
        return lengths(np.einsum("pnm,mp->pn", inverse, errors.reshape(self.m, len(points))))

    def vanishes(self, function: ImplicitFunction, points: np.ndarray) -> np.ndarray:
        """At which of these points of the level set it does, to rounding."""
        with np.errstate(all="ignore"):
            radii = np.tile(ROUNDINGS * (self.rounding(points) + EPS * self.scale), (self.n, 1))
            found = function.over(points.T.copy(), radii)
            return (found.value.sign == 0) & np.isfinite(found.gradient.width.sum(axis=0))

    def hessians(self, points: np.ndarray) -> np.ndarray:
        found = np.empty((len(points), self.m, self.n, self.n))
        for k, function in enumerate(self.functions):
            found[:, k] = function.at(points, 2)[2]
        return found

    def bending(self, points: np.ndarray) -> np.ndarray:
        hessians = self.hessians(points).reshape(len(points), self.m, self.n**2)
        return -(self.inverse(self.evaluate(points)[1]) @ hessians).reshape(-1, self.n, self.n, self.n)
