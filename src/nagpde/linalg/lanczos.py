"""The block Lanczos method with full reorthogonalization (Grimes, Lewis and Simon 1994), for a symmetric
operator of which it is known how many eigenvalues exceed 1 in size."""

import numpy as np

from nagpde.linalg.subspace import Map, orthonormal

BLOCK = 6  # eigenvalues for each vector of a block
LEAST_BLOCK = 8
FIRST_LOOK, LOOKS = 3.0, 1.2  # the basis over the count at the first projection, and its growth to the next
MOST, SPARE = 7, 40  # vectors for each eigenvalue, and blocks of the least size
ORTHOGONAL = 1e-12
SLACK = 1e-5  # by which rounding may put an eigenvalue on the wrong side of 1


def dominant(operator: Map, size: int, count: int, accuracy: float) -> tuple[np.ndarray, float] | None:
    """Those eigenvectors as rows, and their largest relative residual. None if they are too crowded."""
    rng, width = np.random.default_rng(count), max(count // BLOCK, LEAST_BLOCK)
    most = min(MOST * count + SPARE * LEAST_BLOCK, size)
    basis, projected = np.empty((most, size)), np.zeros((most, most))
    block, rows, look = rng.standard_normal((width, size)), slice(0, 0), FIRST_LOOK * count
    while rows.stop + len(block) <= most:
        near, earlier, known = (
            slice(rows.start, rows.stop + len(block)),
            basis[: rows.stop],
            rows.stop + len(block),
        )
        block, rows = orthonormal(block, 1.0), slice(rows.stop, known)
        for _ in range(2):  # where little was left of a vector
            if np.abs(earlier @ block.sum(axis=0)).max(initial=0) > ORTHOGONAL:
                block = orthonormal(block - (block @ earlier.T) @ earlier, 1.0)
        basis[rows], block = block, operator(block)
        projected[rows, near] = block @ basis[near].T
        block -= projected[rows, near] @ basis[near]
        block -= (block @ basis[:known].T) @ basis[:known]
        if known < look and known + 2 * len(block) <= most:
            continue
        values, rotation = np.linalg.eigh(projected[:known, :known])
        chosen = np.argsort(-np.abs(values))[:count]
        values, rotation, look = np.abs(values[chosen]), rotation[:, chosen], LOOKS * known
        misses = np.linalg.norm(rotation[rows].T @ block, axis=1) / values
        inside = values > 1 - SLACK
        if (worst := float(misses[inside].max(initial=0))) <= accuracy and inside.all():
            return rotation.T @ basis[:known], worst
        if worst <= accuracy**0.5 and inside.any() and not inside.all() and len(block) <= count:
            # A Krylov space has no more copies of a multiple eigenvalue than its blocks have vectors.
            fresh = rng.standard_normal((np.count_nonzero(~inside), size))
            fresh -= (fresh @ basis[:known].T) @ basis[:known]
            block, look = np.vstack([block, fresh]), known + 4 * (len(block) + len(fresh))
    return None
