"""Turing spots on the tanglecube: the Schnakenberg system, with nagpde's Laplacian and weights.

    du/dt = D_U Lap u + RATE (A - u + u^2 v)
    dv/dt = D_V Lap v + RATE (B - u^2 v)

Each step reacts, then diffuses implicitly. Run with a file name to save the picture.
"""

import sys

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import nagpde

A, B, RATE, D_U, D_V, STEP = 0.1, 0.9, 1.0, 0.02, 0.8, 0.2


def simulate(points=25_000, steps=250):
    """u at the end, and the largest change in its integral that one diffusion step made."""
    shape = nagpde.decompose("x^4 - 5*x^2 + y^4 - 5*y^2 + z^4 - 5*z^2 + 11.8")
    mesh = nagpde.discretize(shape, points, order=2)
    identity = sparse.eye_array(len(mesh.points))
    diffuse_u, diffuse_v = (splu((identity - STEP * d * mesh.laplacian).tocsc()).solve for d in (D_U, D_V))
    u = (A + B) * (1 + 0.05 * np.random.default_rng(1).standard_normal(len(mesh.points)))
    v, leak = np.full_like(u, B / (A + B) ** 2), 0.0
    for _ in range(steps):
        converted = v - v / (1 + STEP * RATE * u * u)
        reacted = u + STEP * RATE * (A - u) + converted
        v = diffuse_v(v + STEP * RATE * B - converted)
        u = diffuse_u(reacted)
        leak = max(leak, abs(mesh.weights @ (u - reacted)))
    return mesh.function(u), leak


if __name__ == "__main__":
    pattern, leak = simulate()
    print(f"{pattern}\nintegral {pattern.integral():.6f}; diffusion changed it by at most {leak:.1e} a step")
    for path in sys.argv[1:]:
        pattern.save(path)
