"""Weights of one-dimensional interpolation and differentiation, and their assembly."""

import math

import numpy as np
from scipy import sparse

CHUNK = 1000  # rows whose work arrays stay in cache


def lagrange_weights(offsets: np.ndarray, derivative: int = 0) -> np.ndarray:
    """For rows of nodes, given as offsets from a point: the weights of that derivative there."""
    weights = np.empty(offsets.shape[::-1])
    for start in range(0, len(offsets), CHUNK):
        nodes = np.ascontiguousarray(offsets[start : start + CHUNK].T)
        # The first Taylor coefficients of all the Lagrange polynomials, a factor at a time.
        series = np.zeros((derivative + 1, *nodes.shape))
        series[0] = 1
        for k, other in enumerate(nodes):
            own, gaps, product = series[:, k].copy(), nodes - other, series * -other
            product[1:] += series[:-1]
            gaps[k] = 1
            np.divide(product, gaps, out=series)
            series[:, k] = own
        weights[:, start : start + CHUNK] = math.factorial(derivative) * series[-1]
    return weights.T


def rows_of(weights: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix with these entries in each row. A repeated column adds up."""
    pointers = np.arange(len(weights) + 1, dtype=np.int32) * weights.shape[1]
    entries = weights.ravel(), columns.ravel().astype(np.int32, copy=False), pointers
    return sparse.csr_array(entries, shape=(len(weights), size))


def scattered(blocks: list[tuple[np.ndarray, sparse.csr_array]], shape: tuple[int, int]) -> sparse.csr_array:
    """One matrix from blocks of rows, each with its row numbers. A later block overrides an earlier."""
    blocks = [(rows, block) for rows, block in blocks if len(rows)]
    if len(blocks) == 1 and np.array_equal(blocks[0][0], np.arange(shape[0])):
        return blocks[0][1]
    order, start = np.full(shape[0], -1), 0
    for rows, _ in blocks:
        order[rows] = start + np.arange(len(rows))
        start += len(rows)
    return sparse.vstack([*(block for _, block in blocks), sparse.csr_array((1, shape[1]))], format="csr")[
        order
    ]
