"""The elements of a tiling. A following side takes the projection of the traces that it meets."""

import numpy as np
from scipy import sparse, special

from nagpde.decomposition.patches.basis import gauss
from nagpde.decomposition.patches.contacts import Contacts
from nagpde.decomposition.patches.tiling import Tiling
from nagpde.elements.space import Space, reference
from nagpde.errors import ComputationError

# The tanh-sinh rule: one side's parameter may be the square root of the other's, at or near either end.
_STEPS = np.linspace(-3.2, 3.2, 81)
_NODES = special.expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1] * (_STEPS[1] - _STEPS[0])
COVERED = 1e-2  # of a side: the least tiles have ends with two digits to spare


def space_of(tiling: Tiling, contacts: Contacts) -> Space:
    samples, p, count = tiling.samples, tiling.order, len(tiling)
    leaders = np.setdiff1d(np.arange(4 * count), contacts.sides[:, 1])
    rows = np.concatenate([leaders, contacts.sides[:, 1]])
    columns = np.searchsorted(leaders, np.concatenate([leaders, contacts.sides[:, 0]]))
    blocks = np.concatenate([np.broadcast_to(np.eye(p), (len(leaders), p, p)), _blocks(contacts, p)])
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(4 * count + 1))
    blocks = blocks[order]
    # Constants must pass exactly, or a large conductance would turn their rounding into flux.
    sums = np.add.reduceat(blocks.sum(axis=2), starts[:-1])
    if not np.abs(sums - 1).max() < COVERED:
        raise ComputationError("the elements of the mesh do not fit together")
    blocks /= sums[rows[order], :, None]
    return Space(
        reference(p, 2),
        samples.bases,
        samples.points.reshape(count, p * p, -1),
        samples.tangents.reshape(count, 2, p * p, -1),
        samples.areas.reshape(count, -1),
        sparse.bsr_array((blocks, columns[order], starts), shape=(4 * count * p, len(leaders) * p)),
        leaders,
        contacts.sides,
        tiling.boundaries,
        (samples.bases[:, None, None] + samples.sides).reshape(4 * count, p, -1),
    )


def _blocks(contacts: Contacts, p: int) -> np.ndarray:
    """(C, p, p): from a leading side's nodal values to their share of the following side's."""
    rule = gauss(p)
    blocks = np.empty((len(contacts), p, p))
    first, second = contacts.stretches.transpose(1, 0, 2)
    alike = (
        (first == second).all(axis=1) | (first == -second).all(axis=1) | (not contacts.atlas.geometry.graded)
    )
    rows = np.flatnonzero(alike)
    own = contacts[rows]
    ends = np.stack([own.on_side(bank, own.ends) for bank in (0, 1)], axis=1)
    # Most contacts repeat a few ways of lying side by side.
    kinds, index = np.unique(ends.reshape(-1, 4).round(14), axis=0, return_inverse=True)
    leading, following = (kinds[:, k, None] + np.diff(kinds[:, k : k + 2]) * rule.nodes for k in (0, 2))
    weights = np.abs(np.diff(kinds[:, 2:])) * rule.weights
    blocks[rows] = ((rule.values(following) * weights[:, :, None]).mT @ rule.values(leading))[index.ravel()]
    rows = np.flatnonzero(~alike)
    own = contacts[rows]
    ends = own.on_side(1, own.ends)
    following = ends[:, :1] + np.diff(ends) * _NODES
    leading = own.on_side(0, own.in_join(1, following))
    weights = np.abs(np.diff(ends)) * _WEIGHTS
    blocks[rows] = (rule.values(following) * weights[:, :, None]).mT @ rule.values(leading)
    return blocks / rule.weights[:, None]
