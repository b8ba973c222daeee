"""Projective space inside a Euclidean one: a unit vector z becomes the matrix z z* / sqrt(2).

That gives real projective space the metric of the unit sphere, and a complex line the area pi.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

FIELDS = "real", "complex"


@dataclass(frozen=True)
class Veronese:
    field: str
    names: tuple[str, ...]  # of the homogeneous coordinates

    @cached_property
    def entries(self) -> list[tuple[int, int, bool]]:
        """For each coordinate: its row and column, and whether it is the imaginary part.

        Pictures show the first three. On the real plane those make the Roman surface, and on a complex curve
        the graph of Re(y / z) over x / z, drawn in from infinity.
        """
        count, is_real = len(self.names), self.field == "real"
        pairs = sorted(
            itertools.combinations(range(count), 2), key=lambda p: p[1] - p[0] if is_real else -p[1]
        )
        parts = [False] if is_real else [False, True]
        return [*((i, j, part) for i, j in pairs for part in parts), *((k, k, False) for k in range(count))]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(f"{'im_' * part}{self.names[i]}_{self.names[j]}" for i, j, part in self.entries)

    def product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The symmetric bilinear map whose value on z and z is the image of z."""
        rows, columns, imaginary = map(np.array, zip(*self.entries))
        both = a[..., rows] * b[..., columns].conj() + b[..., rows] * a[..., columns].conj()
        return np.where(imaginary, both.imag, both.real) / np.where(rows == columns, np.sqrt(8), 2)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """Their lengths do not matter."""
        return self.product(vectors, vectors) / (np.abs(vectors) ** 2).sum(axis=-1, keepdims=True)

    def change(self, vectors: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The difference that the steps make to the images, with the digits of the steps."""
        middles = 2 * vectors + steps
        growth = np.vecdot(middles, steps).real[..., None]
        return (self.product(middles, steps) - growth * self(vectors)) / np.vecdot(
            vectors + steps, vectors + steps
        ).real[..., None]

    def lifted(self, points: np.ndarray) -> np.ndarray:
        """Unit vectors with those images (P, N), each with its largest coordinate real and positive."""
        count = len(self.names)
        matrices = np.zeros((len(points), count, count), complex if self.field == "complex" else float)
        for (i, j, imaginary), column in zip(self.entries, points.T):
            entry = column * (1j if imaginary else np.sqrt(0.5) if i == j else 1)
            matrices[:, i, j] += entry
            matrices[:, j, i] += entry.conj()
        vectors = matrices[
            np.arange(len(points)), :, np.einsum("pii->pi", matrices).real.round(9).argmax(axis=1)
        ]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
