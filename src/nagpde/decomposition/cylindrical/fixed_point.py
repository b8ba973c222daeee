"""Polynomials and their real roots in compiled fixed-point arithmetic, with any number of digits.

A number is a row of limbs: the sum of limb[i] / 2^(28 i). Roots are counted with certainty, so one that
is named by its rank is never mistaken for a neighbour, however close.
"""

from fractions import Fraction

import numpy as np

from nagpde.compiling import compiled

BITS = 28
MOST_LIMBS = 64  # doubles, scaled by 2^LIFT, can still hold the smallest such number
LIFT = 900
LEAST_STEP = 1e-280
STEEP = 256  # derivatives are divided by this, so that they overflow no sooner
TRUSTED = 1e-12  # of the terms that formed a double: below it, the limbs are consulted again
_WEIGHTS = np.ldexp(1.0, LIFT - BITS * np.arange(MOST_LIMBS))
_inner = compiled(error_model="numpy", no_cpython_wrapper=True, _nrt=False)
_outer = compiled(error_model="numpy", _nrt=False)


def from_fraction(value: Fraction, count: int = MOST_LIMBS) -> list[int]:
    rest, limbs = (value.numerator << BITS * (count - 1)) // value.denominator, []
    for _ in range(count - 1):
        limbs.append((rest + 2 ** (BITS - 1)) % 2**BITS - 2 ** (BITS - 1))
        rest = (rest - limbs[-1]) >> BITS
    return [rest, *limbs[::-1]]


def from_doubles(values: np.ndarray, count: int) -> np.ndarray:
    limbs = np.zeros((*values.shape, count), np.int64)
    for k in range(count):
        limbs[..., k] = whole = np.rint(values)
        values = (values - whole) * 2.0**BITS
        if not values.any():
            break
    return limbs


def to_doubles(limbs: np.ndarray, lift: int = 0) -> np.ndarray:
    return limbs @ np.ldexp(1.0, lift - BITS * np.arange(limbs.shape[-1]))


def shortened(limbs: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """To the digits that a double of that scale would have. Products skip the limbs that are 0."""
    return limbs * (np.ldexp(2.0**85, -BITS * np.arange(limbs.shape[-1])) > np.abs(scale)[..., None])


def noise(degree: int, size: int) -> float:
    """The rounding in a polynomial's value after Taylor shifts within the unit box, times 2^LIFT."""
    return float(_WEIGHTS[size - 2] * 256 * 3.0**degree)


def values(polys: np.ndarray, which: np.ndarray, at: np.ndarray, size: int) -> np.ndarray:
    """(N, R, size): the R polynomials of polys[which[i]], which is (R, terms, limbs), at at[i]."""
    out = np.zeros((len(at), polys.shape[1], size), np.int64)
    _values(np.ascontiguousarray(polys), which, np.ascontiguousarray(at), out, np.zeros(size, np.int64))
    return out


def derivative(polys: np.ndarray) -> np.ndarray:
    """Of polynomials (N, terms, size), over STEEP."""
    count, terms, size = polys.shape
    pairs = np.stack([0 * polys[:, 1:], polys[:, 1:]], axis=2).reshape(-1, 1, 2, size)
    factors = from_doubles(np.tile(np.arange(1, terms) / STEEP, count), 2)
    return values(pairs, np.arange(len(pairs)), factors, size).reshape(count, terms - 1, size)


def left_of_roots(polys: np.ndarray) -> np.ndarray:
    """Starts from which `roots` counts all the real ones, which lie within 1. None is a round number."""
    terms = to_doubles(polys, LIFT) * (-1.0) ** np.arange(polys.shape[1])
    against = np.maximum(-terms[:, :-1] * np.sign(terms[:, -1:]), 0) + noise(polys.shape[1], polys.shape[2])
    with np.errstate(all="ignore"):
        logs = (np.log2(against) - np.log2(np.abs(terms[:, -1:]))) / np.arange(polys.shape[1] - 1, 0, -1)
    return from_doubles(
        np.exp2(np.ceil(np.clip(logs.max(axis=1) + 1, -27, 0))) * (-1 - 2.0**-7 - 2.0**-27), 3
    )


def roots(
    polys: np.ndarray, starts: np.ndarray, ranks: np.ndarray, wanted: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each polynomial, which is spent, the real root of that rank to the right of its start.

    Also the root's uncertainty, which is below `wanted` if the digits allow: infinite if they do not
    even rank it, and NaN if it lies beyond `reach`. And the slope there, times 2^LIFT.
    """
    return _marched(polys, starts, ranks, wanted, reach, 0)[:3]


def several_roots(
    polys: np.ndarray, which: np.ndarray, ranks: np.ndarray, wanted: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The real roots of those ranks of polys[which], and their uncertainties. One march passes them all."""
    last = np.zeros(len(polys), int)
    np.maximum.at(last, which, ranks)
    below, reaches = last[which] - ranks, np.full(len(polys), reach)
    rows, starts = np.flatnonzero(below), left_of_roots(polys)
    earlier = polys[which[rows]]
    places, doubts, _, trail = _marched(polys, starts, last, wanted, reaches, below.max() + 1)
    places, doubts = places[which], doubts[which]
    owners = which[rows]
    found = roots(earlier, trail[owners, below[rows]], 0 * rows, wanted[owners], reaches[owners])
    places[rows], doubts[rows] = found[0], np.where(np.isfinite(doubts[rows]), found[1], np.inf)
    return places, doubts


def _marched(
    polys: np.ndarray, starts: np.ndarray, ranks: np.ndarray, wanted: np.ndarray, reach: np.ndarray, kept: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As `roots`, with the last places before so many of the last roots, counted backwards."""
    count, terms, size = polys.shape
    places, trail = np.zeros((count, size), np.int64), np.zeros((count, kept, size), np.int64)
    places[:, : starts.shape[-1]] = starts[..., :size]
    doubts, slopes, steps = np.array(wanted, float), np.array(reach, float), np.zeros((2, count, kept))
    work = np.zeros(size, np.int64), np.zeros(terms + 1), np.zeros(terms + 1), _WEIGHTS[:size].copy()
    ranks = np.array(ranks, np.int64)
    _roots(polys, places, ranks, doubts, slopes, noise(terms - 1, size), trail, steps, *work)
    return places, doubts, slopes, trail + from_doubles(steps, size).sum(axis=0)


@_inner
def _add_product(x: np.ndarray, y: np.ndarray, factor: np.ndarray) -> None:
    size = len(x)
    for k in range(min(size, len(factor))):
        limb = factor[k]
        if limb:
            for n in range(min(size - k, len(y))):
                x[np.uint64(n + k)] += y[np.uint64(n)] * limb
    carry = 0
    for k in range(size - 1, 0, -1):
        value = x[np.uint64(k)] + carry
        carry = (value + 2 ** (BITS - 1)) >> BITS
        x[np.uint64(k)] = value - (carry << BITS)
    x[0] += carry


@_outer
def _values(
    polys: np.ndarray, which: np.ndarray, at: np.ndarray, out: np.ndarray, previous: np.ndarray
) -> None:
    for i in range(len(out)):
        for row in range(out.shape[1]):
            total = out[i, row]
            for term in range(polys.shape[2] - 1, -1, -1):
                coefficient, is_nonzero = polys[which[i], row, term], 0
                for k in range(len(previous)):
                    previous[k] = total[k]
                    is_nonzero |= total[k]
                    total[k] = coefficient[k] if k < len(coefficient) else 0
                if is_nonzero:
                    _add_product(total, previous, at[i])


@_inner
def _dominates(near: np.ndarray, sizes: np.ndarray, order: int, step: float, noise: float) -> bool:
    """Whether the derivative of that order, 0 or 1, keeps its sign over the step."""
    sign, against = 1.0 if near[order] < 0 else -1.0, 0.0
    for k in range(len(near) - 2, order, -1):
        against = (against + (k if order else 1) * (max(sign * near[k], 0.0) + 1e-14 * sizes[k])) * step
    return against + TRUSTED / 8 * sizes[order] + noise < 0.9 * abs(near[order])


@_outer
def _roots(
    polys: np.ndarray,
    places: np.ndarray,
    ranks: np.ndarray,
    doubts: np.ndarray,
    slopes: np.ndarray,
    noise: float,
    trail: np.ndarray,
    steps: np.ndarray,
    move: np.ndarray,
    near: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
) -> None:
    """March in steps that provably hold no root, or only one. `near` is the Taylor series in doubles, and
    `ahead` how far that has gone since the limbs last caught up."""
    degree, size = polys.shape[1] - 1, len(move)
    for i in range(len(polys)):
        poly, place, rank, wanted, reach = polys[i], places[i], ranks[i], doubts[i], slopes[i]
        doubts[i] = np.inf
        ahead, step, low, high = 0.0, reach / 8, 0.0, 0.0
        first, behind, negative, finished = True, True, False, False
        for _ in range(100_000):
            if behind:
                for k in range(size):
                    if first:
                        move[k] = place[k]
                    else:
                        move[k] = np.int64(np.rint(ahead))
                        ahead = (ahead - move[k]) * 2.0**BITS
                        place[k] += move[k]
                if finished:
                    _add_product(place, place, move[:0])  # carries
                    break
                for j in range(degree):
                    for k in range(degree - 1, j - 1, -1):
                        _add_product(poly[k], poly[k + 1], move)
                for j in range(degree + 1):
                    near[j] = 0.0
                    for k in range(size - 1, -1, -1):
                        near[j] += poly[j, k] * weights[k]
                    sizes[j] = abs(near[j])
                ahead, behind = 0.0, False
            if rank >= 0:
                if not abs(near[0]) > noise + TRUSTED * sizes[0]:
                    if ahead == 0:
                        break
                    behind = True
                    continue
                if not first and negative != (near[0] < 0):
                    if rank < trail.shape[1]:
                        steps[0, i, rank], steps[1, i, rank] = ahead, -step
                        for k in range(size):
                            trail[i, rank, k] = place[k]
                    rank -= 1
                    low = -step
                first, negative = False, near[0] < 0
            if rank < 0:
                # The root lies between low and high, where the polynomial is monotone.
                x, slope, left, right = min(max(0.0, low), high), near[1], low, high
                for _ in range(100):
                    value, slope = near[degree], 0.0
                    for k in range(degree - 1, -1, -1):
                        slope, value = slope * x + value, value * x + near[k]
                    if (value < 0) == negative:
                        right = x
                    else:
                        left = x
                    change = -value / slope
                    if abs(change) <= 1e-9 * abs(x) or change == 0:
                        x += change
                        break
                    x = x + change if left < x + change < right else (left + right) / 2
                floor = noise / abs(slope)
                if ahead == 0 and abs(x * near[2]) < abs(slope) and 1e-14 * abs(x) < max(wanted, floor):
                    doubts[i], slopes[i], finished = max(1e-14 * abs(x), floor), slope, True
                x = (ahead + x) - ahead
                ahead, low, high, behind = ahead + x, low - x, high - x, True
                continue
            if reach < 0:
                doubts[i] = np.nan
                break
            step *= 2
            while step > LEAST_STEP and not (
                _dominates(near, sizes, 0, step, noise) or _dominates(near, sizes, 1, step, noise)
            ):
                step /= 2
            if step <= LEAST_STEP or step < 1e-9 * ahead:
                if ahead == 0:
                    break
                step, behind = max(step, 1e-9 * ahead), True
                continue
            step = (ahead + min(step, 1.0)) - ahead
            for j in range(degree):
                for k in range(degree - 1, j - 1, -1):
                    near[k] += step * near[k + 1]
                    sizes[k] += step * sizes[k + 1]
            ahead, reach = ahead + step, reach - step
