"""Follow many homotopy paths at once by predictor-corrector steps, in NumPy and double precision.

They are followed loosely. One that jumps or is lost costs time, but callers count what arrives.
"""

import itertools
from collections.abc import Callable

import numpy as np

from nagpde.algebra.budget import checkpoint
from nagpde.algebra.evaluation import PolynomialSystem, solve_each

# (points, their paths' numbers, times) -> Newton's step and the velocity, stacked on a last axis
Corrector = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Enough = Callable[[np.ndarray], bool]

PREDICTION = 0.01  # the relative error that a step aims at
CORRECTED = 1e-3  # the last correction, which leaves about its square
CONTRACTION = 0.1  # from one correction to the next: slower means that another path is near
NOISE = 1e-8  # a correction that needs no contraction
MAX_STEPS = 300
SHORTEST = 1e-7
FADING = 45  # the start system's weight falls to exp(-FADING)
FAR = 1e6


def follow(
    correct: Corrector, starts: np.ndarray, n: int, work: str, enough: Enough | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Where each path ends on its way from t = 0, and whether that is at t = 1.

    Coordinates after the first `n` have a scale of their own. Paths are dropped once the ends are `enough`.
    """

    def relative(step: np.ndarray, z: np.ndarray) -> np.ndarray:
        step, z = np.abs(step), np.abs(z)
        size = step[:, :n].max(axis=1) / np.maximum(z[:, :n].max(axis=1), 1)
        return size if z.shape[1] == n else np.maximum(size, step[:, n:].max(axis=1) / z[:, n:].max(axis=1))

    z, k, t = starts.copy(), np.arange(len(starts)), np.zeros(len(starts))
    with np.errstate(all="ignore"):
        v = correct(z, k, t)[:, :, 1]
        h = np.minimum(PREDICTION**0.5 / relative(v, z), 0.02)
        square, cube = np.zeros((2, *z.shape), complex)  # Taylor terms of the cubic through the last step
        for _ in range(MAX_STEPS):
            k = k[(t[k] < 1) & (h[k] > SHORTEST) & (np.abs(z[k, :n]).max(axis=1) < FAR)]
            if not len(k):
                break
            checkpoint(work)
            ahead = np.minimum(t[k] + h[k], 1)
            s = (ahead - t[k])[:, None]
            new = z[k] + s * (v[k] + s * (square[k] + s * cube[k]))
            first = correct(new, k, ahead)[:, :, 0]
            second, velocity = correct(new + first, k, ahead).transpose(2, 0, 1)
            new += first + second
            error, rest = relative(first, new), relative(second, new)
            allowed = np.minimum(CORRECTED, CONTRACTION * error + NOISE)
            good = (rest < allowed) & (error < 10 * PREDICTION)
            growth = np.minimum((PREDICTION / error) ** 0.25, (allowed / 4 / rest) ** 0.2)
            h[k] = s[:, 0] * np.where(good, np.clip(growth, 0.5, 2), 0.4)
            moved, s, new, velocity = k[good], s[good], new[good], velocity[good]
            chord = (new - z[moved]) / s
            square[moved] = (2 * velocity + v[moved] - 3 * chord) / s
            cube[moved] = (velocity + v[moved] - 2 * chord) / s**2
            z[moved], v[moved], t[moved] = new, velocity, ahead[good]
            if enough and (t[moved] == 1).any() and enough(z[t == 1]):
                break
        k = np.flatnonzero(t == 1)
        for _ in range(2 * bool(len(k))):
            z[k] += correct(z[k], k, t[k])[:, :, 0]
    return z, (t == 1) & np.isfinite(z).all(axis=1)


def total_degree(
    system: PolynomialSystem, rng: np.random.Generator, enough: Enough | None = None
) -> np.ndarray:
    """The finite ends of the paths from the roots of x_i^d_i = 1 to those of a square system."""
    degrees = np.array([max(map(sum, p)) for p in system.polys])
    starts = np.exp(2j * np.pi * np.array(list(itertools.product(*map(range, degrees)))) / degrees)
    gamma, diagonal = np.exp(2j * np.pi * rng.random(system.n)), np.arange(system.n)

    def correct(z: np.ndarray, _: np.ndarray, t: np.ndarray) -> np.ndarray:
        # Time is logarithmic, since close roots part only when the start system has all but faded.
        values, jacobian = system.split(system.evaluator.quickly(z))
        weight, powers = np.exp(-FADING * t)[:, None], gamma * z ** (degrees - 1)
        start = z * powers - gamma
        jacobian = (1 - weight[:, :, None]) * jacobian
        jacobian[:, diagonal, diagonal] += weight * degrees * powers
        sides = [(weight - 1) * values - weight * start, FADING * weight * (start - values)]
        return solve_each(jacobian, np.stack(sides, axis=2))

    ends, arrived = follow(correct, starts, system.n, f"{len(starts):,} homotopy paths", enough)
    return ends[arrived]
