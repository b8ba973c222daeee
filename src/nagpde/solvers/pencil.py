"""The matrices of A x = lambda B x, and the inverse of A - shift B."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from nagpde.errors import ComputationError
from nagpde.linalg.subspace import Map
from nagpde.solvers.dispersion import check_elliptic, local_spectrum
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.operator import Block, Operator
from nagpde.weak_galerkin.system import System, inertia

SHIFTS = 40
# Where areas differ so much, the rounding of the factors shows in a mode, which is then refined so far.
GRADED, POLISHED = 1e-12, 1e-8
CHUNK = 1_000_000  # entries of vectors at a time


class Pencil:
    def __init__(self, discrete: DiscreteForm, wavenumber: float) -> None:
        self.discrete, self.size = discrete, discrete.level.piece.size
        self.a, self.b = discrete.linearized(None), discrete.eigenvalue_matrix()
        self.a = replace(
            self.a, blocks={key: replace(own, wavenumber=wavenumber) for key, own in self.a.blocks.items()}
        )
        if discrete.form.outputs[0].imaginary is not None:
            self.a, self.b = _complex(self.a), _complex(self.b)
        check_elliptic(discrete, self.a)
        self.shape, lumped = self.a.dirichlet.shape, self.b.of_constants.sum(axis=0) * ~self.a.dirichlet
        diagonal = all(own.diffusivity is None for own in self.b.blocks.values()) and self.b.is_symmetric
        self.symmetric = self.a.is_symmetric and diagonal and lumped.min() >= 0
        self.indefinite = diagonal and lumped.min() < 0
        self.rank = int(np.count_nonzero(lumped if lumped.any() else discrete.mass))
        self.weights = (
            lumped
            if self.symmetric
            else np.abs(lumped) / (np.abs(lumped).max() or 1) + discrete.mass / discrete.mass.max()
        ).ravel()
        a = [np.abs(own.diffusivity).min() for own in self.a.blocks.values() if own.diffusivity is not None]
        self.unit = (
            (min(a, default=1) or 1) / self.size**2 * discrete.mass.sum() / (np.abs(lumped).sum() or 1)
        )

    @cached_property
    def local(self) -> np.ndarray:
        """The eigenvalues of plane waves."""
        found = local_spectrum(self.a, self.b, self.size)
        return found[np.isfinite(found)]

    def shifted(self, shift: complex) -> None:
        self.shift, self.system = shift, System(self.a.plus(self.b, -shift))
        self.system.prepare_for_many()

    def below_count(self, value: float) -> int:
        """Of the eigenvalues of a symmetric pencil."""
        return inertia(self.a.plus(self.b, -value))

    def below(self, shift: float, step: float) -> None:
        """Lowers the shift by ever longer steps until no eigenvalue is left below it."""
        for _ in range(SHIFTS):
            self.shifted(shift)
            if not self.symmetric or self.system.is_definite:
                return
            shift, step = shift - step, 4 * step
        raise ComputationError("the eigenvalues have no lower bound; ask for those `near` a value")

    def loads(self, x: np.ndarray) -> np.ndarray:
        return (
            (x * self.weights).reshape(-1, *self.shape)
            if self.symmetric
            else self.b(x.reshape(-1, *self.shape))
        )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return _by_chunks(lambda own: self.system.approximately(self.loads(own)), x)

    def refined(self, x: np.ndarray, start: np.ndarray | None = None, accuracy: float = 0) -> np.ndarray:
        start = None if start is None else start.reshape(-1, *self.shape)
        return self.system.solve(self.loads(x), accuracy, start)[0].reshape(len(x), -1)

    def polished(self, x: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenpairs in the span of the `images` of x, without the rounding of symmetric factors."""
        areas, scales = self.discrete.space.areas, np.sqrt(images**2 @ self.weights)[:, None]
        vectors = images / scales
        if areas.min() < GRADED * areas.max():
            vectors = self.refined(x / scales, vectors, POLISHED * np.abs(vectors).max())
        energies = (
            _by_chunks(lambda own: self.system.operator(own.reshape(-1, *self.shape)), vectors) @ vectors.T
        )
        values, rotation = linalg.eigh((energies + energies.T) / 2, (vectors * self.weights) @ vectors.T)
        return self.shift + values, rotation.T @ vectors


def _by_chunks(function: Map, x: np.ndarray) -> np.ndarray:
    """Each product has several arrays of the size of its argument."""
    parts = [
        function(own).reshape(len(own), -1) for own in np.array_split(x, x.size // CHUNK + 1) if len(own)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _complex(operator: Operator) -> Operator:
    """From the real form of a complex operator."""
    blocks, empty = operator.blocks, Block(operator.space)
    keys = {(k // 2, j // 2) for k, j in blocks}
    joined = {
        (k, j): blocks.get((2 * k, 2 * j), empty).plus(blocks.get((2 * k + 1, 2 * j), empty), 1j)
        for k, j in keys
    }
    terms = [(p[::2] + 1j * p[1::2], q[::2]) for p, q in operator.low_rank]
    return Operator(operator.space, joined, operator.dirichlet[::2], operator.replaced[::2], terms)
