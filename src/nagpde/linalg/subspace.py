"""The dominant eigenvalues of an operator by subspace iteration (Saad 2011), which skips no multiple one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]  # on rows
DEGREE = 3  # of the polynomial in the operator, between two projections
ROUNDING = 1e-13  # of a Ritz value, relative to the largest


@dataclass(frozen=True, eq=False)
class Ritz:
    """Of an orthonormal `basis`, whose `images` are known. The values descend in size."""

    basis: np.ndarray
    images: np.ndarray
    values: np.ndarray
    rotation: np.ndarray
    weights: np.ndarray
    symmetric: bool

    @classmethod
    def of(cls, operator: Map, x: np.ndarray, weights: np.ndarray, symmetric: bool) -> Ritz:
        """The Rayleigh-Ritz projection onto the rows of x, in the inner product with those weights."""
        x = orthonormal(x, weights)
        images = operator(x)
        form = (x * weights).conj() @ images.T
        values, rotation = np.linalg.eigh((form + form.T) / 2) if symmetric else np.linalg.eig(form)
        order = np.argsort(-np.abs(values), kind="stable")
        values = np.where(
            np.abs(values) > ROUNDING * np.abs(values).max(), values, ROUNDING * np.abs(values).max()
        )
        if symmetric:  # in this basis no vector swamps another
            turned = rotation[:, order].T
            return cls(turned @ x, turned @ images, values[order], np.eye(len(x)), weights, True)
        return cls(x, images, values[order], rotation[:, order], weights, False)

    def vectors(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The first so many after one more product, and the length of what that product changed."""
        x, images = (
            own[:count] if self.symmetric else self.rotation[:, :count].T @ own
            for own in (self.basis, self.images)
        )
        images = images / self.values[:count, None]
        return images, np.sqrt(np.abs(images - x) ** 2 @ self.weights)

    def filtered(self, operator: Map, positive: bool) -> np.ndarray:
        """The next basis. A symmetric operator gets the Chebyshev polynomial that is small on the rest of its
        spectrum, which may be known to be `positive`."""
        last, first = np.abs(self.values[[-1, 0]])
        degree = int(
            np.clip(np.log(1e7) / np.log(4 * first / last), 1, DEGREE)
        )  # or rounding swamps the last
        centre, radius = (last / 2, last / 2) if positive else (0, last)
        older, x = self.basis, (self.images - centre * self.basis) / radius
        for _ in range(degree - 1):
            older, x = x, 2 * (operator(x) - centre * x) / radius - self.symmetric * older
        return x


def orthonormal(x: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    for _ in range(3):
        gram = (x * weights).conj() @ x.T
        scale = np.diagonal(gram).real ** -0.5
        sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
        x = (scale[:, None] * axes / np.sqrt(np.maximum(sizes, 1e-15 * sizes[-1]))).T @ x
        if sizes[0] > 1e-2 * sizes[-1]:
            break
    return x
