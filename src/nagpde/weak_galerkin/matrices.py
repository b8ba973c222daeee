"""Operators on the values at the nodes alone, with no traces."""

import numpy as np
from scipy import sparse

from nagpde.geometry.basis import gauss
from nagpde.weak_galerkin.operator import Block
from nagpde.weak_galerkin.space import Space


def extension(space: Space) -> sparse.csr_array:
    """From the nodes to the traces: each is that of the polynomial beside its mortar side."""
    element, count = space.element, len(space.mortars)
    owners, sides = np.divmod(space.mortars, 2 * element.dimension)
    blocks = element.extension[sides], owners, np.arange(count + 1)
    matrix = sparse.bsr_array(blocks, shape=(count * element.side, space.inner)).tocsr()
    matrix.eliminate_zeros()
    return matrix


def nodal_stiffness(space: Space) -> sparse.csr_array:
    """Symmetric: u . K v is the integral of grad u . grad v."""
    element, count = space.element, len(space.areas)
    own = Block(space, a=np.ones((1, 1))).matrices(slice(None))
    blocks = sparse.bsr_array((own, np.arange(count), np.arange(count + 1))).tocsr()
    blocks.eliminate_zeros()
    sides = space.prolongation @ extension(space)
    numbers = np.arange(count * element.size)
    order = np.hstack([numbers[: space.inner].reshape(count, -1), numbers[space.inner :].reshape(count, -1)])
    spread = sparse.vstack([sparse.eye_array(space.inner), sides], format="csr")[order.ravel()]
    matrix = spread.T @ (blocks @ spread)
    return ((matrix + matrix.T) / 2).tocsr()


def nodal_gradient(space: Space, values: np.ndarray) -> np.ndarray:
    """(nodes, n). u is differentiated as the coordinates are, so that errors of shape cancel."""
    element, n = space.element, space.points.shape[2]
    shape = len(space.areas), element.p, element.side, -1
    both = np.concatenate([values.reshape(shape), space.offsets.reshape(shape)], axis=3)
    both, derivative = both - both[:, :1, :1], gauss(element.p).derivative
    slopes = [(derivative @ both.reshape(*shape[:2], -1)).reshape(both.shape)]
    slopes += [derivative @ both] if element.dimension == 2 else []
    gradient = np.zeros((space.inner, n))
    with np.errstate(all="ignore"):
        rows = [slope.reshape(space.inner, -1) for slope in slopes]
        while rows:
            row = rows.pop()
            row = row / np.linalg.norm(row[:, 1:], axis=1, keepdims=True)
            gradient += row[:, :1] * row[:, 1:]
            rows = [other - row * (other[:, 1:] * row[:, 1:]).sum(axis=1, keepdims=True) for other in rows]
    return gradient
