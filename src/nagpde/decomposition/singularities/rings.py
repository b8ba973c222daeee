"""Rings: closed curves in which spheres about a singular point meet one sheet.

An array (rings, M, n) holds each ring at M equal steps of an angle, as offsets from the point.
"""

import numpy as np

from nagpde.algebra.evaluation import EPS
from nagpde.algebra.variety import Variety

NEWTON_STEPS = 10
WEIGHT_BANDWIDTH = 8  # harmonics in the density of nodes, which must be smoother than the curvature


def derivative(values: np.ndarray) -> np.ndarray:
    """d/d(angle) along axis 1."""
    count = values.shape[1]
    factors = 1j * np.arange(count // 2 + 1) * (2 * np.arange(count // 2 + 1) < count)
    spectrum = np.fft.rfft(values - values.mean(axis=1, keepdims=True), axis=1)
    return np.fft.irfft(spectrum * factors.reshape(-1, *[1] * (values.ndim - 2)), count, axis=1)


def at_angles(rings: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Trigonometric interpolation of each ring at its own row of angles."""
    centres = rings.mean(axis=1, keepdims=True)
    spectrum = np.fft.rfft(rings - centres, axis=1, norm="forward")[:, : (rings.shape[1] + 1) // 2]
    z = np.exp(1j * angles)[:, :, None]
    total = np.zeros((*np.broadcast_shapes(angles.shape, (len(rings), 1)), rings.shape[2]), complex)
    for k in range(spectrum.shape[1] - 1, 0, -1):
        total = (total + spectrum[:, k, None]) * z
    return centres + 2 * total.real


def angles(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count)[None] / count


def widths(rings: np.ndarray) -> np.ndarray:
    return np.sqrt(rings.var(axis=1).sum(axis=1))


def spectral_tail(rings: np.ndarray) -> np.ndarray:
    """The size of the highest harmonics relative to the ring, above its rounding."""
    spectrum = np.linalg.norm(np.fft.rfft(rings, axis=1, norm="forward"), axis=2)
    tail = spectrum[:, 3 * spectrum.shape[1] // 4 :].max(axis=1)
    return np.maximum(tail - 4 * EPS * np.linalg.norm(rings[:, 0], axis=1), 0) / widths(rings)


def settle(variety: Variety, rings: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Newton's method onto the surface and each ring's sphere. A point that fails becomes NaN."""
    points = rings.reshape(-1, variety.n).copy()
    radii = np.repeat(radii, rings.shape[1])
    active = np.arange(len(points))
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            radial = points[active] / np.linalg.norm(points[active], axis=1, keepdims=True)
            x = radial * radii[active, None]
            values, jacobian = variety.evaluate(x)
            jacobian = jacobian - (jacobian @ radial[:, :, None]) * radial[:, None]
            step = np.einsum("pnm,pm->pn", variety.inverse(jacobian), values)
            points[active] = x - step
            active = active[~(np.linalg.norm(step, axis=1) < 2e-13 * radii[active])]
            if not len(active):
                break
    points[active] = np.nan
    return points.reshape(rings.shape)


def first_harmonic(rings: np.ndarray) -> np.ndarray:
    return np.fft.rfft(rings, axis=1)[:, 1]


def reparameterize(rings: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Respace by arc length and curvature, and turn the first harmonic to agree with `phase`.

    The rule looks at one ring alone, so the angle is a smooth coordinate across all of them.
    """
    count = rings.shape[1]
    velocity = derivative(rings)
    speed = np.linalg.norm(velocity, axis=2)
    turning = (derivative(velocity / speed[:, :, None]) ** 2).sum(axis=2)
    bend = (1 + turning * (speed.mean(axis=1, keepdims=True) / speed) ** 2) ** 0.25
    k = np.arange(count // 2 + 1)
    bend = np.exp(np.fft.irfft(np.fft.rfft(np.log(bend)) * np.exp(-((k / WEIGHT_BANDWIDTH) ** 2)), count))
    density = speed * bend / (speed * bend).mean(axis=1, keepdims=True)
    excess = np.fft.irfft(np.fft.rfft(density) * (k > 0) / (1j * np.maximum(k, 1)), count)
    uniform = angles(count)
    harmonic = (rings - rings.mean(axis=1, keepdims=True)) * (density * np.exp(-1j * (uniform + excess)))[
        :, :, None
    ]
    targets = uniform - np.angle(harmonic.sum(axis=1) @ phase.conj())[:, None]
    wrapped = zip(targets, uniform + excess)
    theta = np.array([t - np.interp(t, new, new - uniform[0], period=2 * np.pi) for t, new in wrapped])
    table = np.stack([excess, density], axis=2)
    for _ in range(2):
        shift, slope = np.moveaxis(at_angles(table, theta), 2, 0)
        theta -= (theta + shift - targets) / slope
    return at_angles(rings, theta)
