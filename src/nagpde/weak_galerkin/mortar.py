"""The mortar method (Bernardi, Maday and Patera 1994): a side that carries no unknowns takes the projection
of the traces that it meets.
"""

import numpy as np
from scipy import sparse

from nagpde.errors import ComputationError
from nagpde.geometry.basis import gauss, tanh_sinh
from nagpde.geometry.contacts import Contacts
from nagpde.geometry.tiling import Tiling
from nagpde.weak_galerkin.reference import reference
from nagpde.weak_galerkin.space import Space

_NODES, _WEIGHTS = tanh_sinh(81, 3.2)  # one side's parameter may be the square root of the other's
ROUNDING = 1e-13  # of a block that copies a trace, forwards or backwards
COVERED = 1e-2  # of a side: the least tiles have ends with two digits to spare


def space_of(tiling: Tiling, contacts: Contacts, smooth: int) -> Space:
    """So many of the first patches have no singular corner."""
    samples, p, count = tiling.samples, tiling.order, len(tiling)
    mortars = np.setdiff1d(np.arange(4 * count), contacts.sides[:, 1])
    ranks = np.searchsorted(mortars, contacts.sides[:, 0])
    shape, identities = (4 * count, len(mortars)), np.broadcast_to(np.eye(p), (len(mortars), p, p))
    projection = _averaging(
        np.concatenate([mortars, contacts.sides[:, 1]]),
        np.concatenate([np.arange(len(mortars)), ranks]),
        np.concatenate([identities, _blocks(contacts, p, 1)]),
        shape,
    )
    lengths = np.linalg.norm(samples.sides[:, :, -1] - samples.sides[:, :, 0], axis=2)
    tapers = lengths / np.maximum(lengths[:, [1, 0, 3, 2]], np.finfo(float).eps * lengths.max())
    tapers[tiling.tiles.patches < smooth] = 1
    return Space(
        reference(p, 2),
        samples.bases,
        samples.points.reshape(count, p * p, -1),
        samples.tangents.reshape(count, 2, p * p, -1),
        samples.areas.reshape(count, -1),
        projection,
        mortars,
        contacts.sides,
        tiling.boundaries,
        (samples.bases[:, None, None] + samples.sides).reshape(4 * count, p, -1),
        _defects(contacts, ranks, projection),
        samples.side_lengths(np.flatnonzero(tiling.boundaries >= 0)),
        tapers,
    )


def _averaging(
    rows: np.ndarray, columns: np.ndarray, blocks: np.ndarray, shape: tuple[int, int]
) -> sparse.bsr_array:
    order, p = np.argsort(rows, kind="stable"), blocks.shape[1]
    starts, blocks = np.searchsorted(rows[order], np.arange(shape[0] + 1)), blocks[order]
    # Constants must pass exactly, or a large conductance would turn their rounding into flux.
    sums = np.add.reduceat(blocks.sum(axis=2), starts[:-1])
    if not np.abs(sums - 1).max() < COVERED:
        raise ComputationError("the elements of the mesh do not fit together")
    blocks /= sums[rows[order], :, None]
    return sparse.bsr_array((blocks, columns[order], starts), shape=(shape[0] * p, shape[1] * p))


def _defects(
    contacts: Contacts, ranks: np.ndarray, projection: sparse.bsr_array
) -> tuple[sparse.bsr_array, np.ndarray] | None:
    """What a trace loses on its way to the non-mortar sides and back.

    Where such a side is the coarser, the flux alone would leave that part free; in a sliver, which has
    its values from its neighbours, it would then grow unchecked.
    """
    p = projection.blocksize[0]
    covered = np.ptp(contacts.on_side(1, contacts.ends), axis=1) > 1 - 1e-12
    loose = np.unique(ranks[~(covered & _alike(contacts))])
    rows = np.flatnonzero(np.isin(ranks, loose))
    if not len(rows):
        return None
    shape = len(loose), projection.shape[0] // p
    back = _averaging(
        np.searchsorted(loose, ranks[rows]), contacts.sides[rows, 1], _blocks(contacts[rows], p, 0), shape
    )
    identities = np.broadcast_to(np.eye(p), (len(loose), p, p))
    own = _averaging(np.arange(len(loose)), loose, identities, (len(loose), projection.shape[1] // p))
    defects = (own - back @ projection).tobsr((p, p))
    defects.data *= np.sqrt(p * gauss(p).weights)[:, None]
    return defects, loose


def _alike(contacts: Contacts) -> np.ndarray:
    """Where the two sides' parameters are linear in each other."""
    first, second = contacts.stretches.transpose(1, 0, 2)
    return (
        (first == second).all(axis=1) | (first == -second).all(axis=1) | (not contacts.atlas.geometry.grading)
    )


def _blocks(contacts: Contacts, p: int, onto: int) -> np.ndarray:
    """(C, p, p): from the other half's nodal values to their share of the projection onto this half."""
    rule, alike = gauss(p), _alike(contacts)
    blocks = np.empty((len(contacts), p, p))
    own = contacts[alike]
    ends = np.hstack([own.on_side(half, own.ends) for half in (1 - onto, onto)])
    # Most contacts repeat a few ways of lying side by side.
    kinds, index = np.unique(ends.round(15).view("V32").ravel(), return_index=True, return_inverse=True)[1:]
    source, target = (ends[kinds, k, None] + np.diff(ends[kinds, k : k + 2]) * rule.nodes for k in (0, 2))
    weights = np.abs(np.diff(ends[kinds, 2:])) * rule.weights
    blocks[alike] = ((rule.values(target) * weights[:, :, None]).mT @ rule.values(source))[index]
    own = contacts[~alike]
    ends = own.on_side(onto, own.ends)
    target = ends[:, :1] + np.diff(ends) * _NODES
    source = own.on_side(1 - onto, own.in_join(onto, target))
    weights = np.abs(np.diff(ends)) * _WEIGHTS
    blocks[~alike] = (rule.values(target) * weights[:, :, None]).mT @ rule.values(source)
    blocks /= rule.weights[:, None]
    copies = np.abs(blocks - blocks.round()).max(axis=(1, 2), keepdims=True, initial=0) < ROUNDING
    return np.where(copies, blocks.round(), blocks)
