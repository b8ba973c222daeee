"""Many eigenvalues of a symmetric pencil, by spectrum slicing (Grimes, Lewis and Simon 1994).

The inertia of A - lambda B at the ends of a slice says how many eigenvalues it holds, so none can be missed.
The Lanczos method finds those, with the shift in the middle. Each slice costs the same.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nagpde.errors import NotConverged
from nagpde.linalg.lanczos import SLACK, dominant
from nagpde.linalg.subspace import Ritz
from nagpde.progress import detail
from nagpde.solvers.pencil import Pencil
from nagpde.threads import in_parallel

SLICE = {
    1: 48,
    2: 100,
}  # eigenvalues, by dimension: more cost in orthogonalization what they save in factorizations
SURPLUS, SEARCHES = 1.15, 60  # eigenvalues over those wanted that are not worth another count
GENERIC = 1.0 + np.pi / 1000  # keeps cuts and shifts off the round numbers that eigenvalues may be
GAP = 1e-3  # to the modes that have not converged, relative to the slice
FINEST = 1e-9  # residual that the rounding of the factors allows
TRIALS, HOPELESS = 2, 30  # products that may mend a guess, unless its residual is so many times too large
NARROWEST = 1e-9  # slice, relative to the whole


@dataclass(frozen=True)
class Cut:
    place: float
    below: int  # eigenvalues


Found = tuple[np.ndarray, np.ndarray, float]  # eigenvalues, their vectors, and the error that is left
Guess = Callable[[float, float], np.ndarray]  # vectors for the eigenvalues between two values


def sliced(
    pencil: Pencil,
    count: int,
    centre: float | None,
    reach: float,
    accuracy: float,
    relative: float,
    guess: Guess | None,
) -> Found:
    """At least so many: the nearest to `centre`, or else to the pencil's shift, which lies below all.

    `reach` is about the distance of the last.
    """
    low, high = _window(pencil, count, centre, reach)
    # By Weyl's law, equal steps in this power of the distance hold equal numbers.
    dimension = pencil.discrete.space.element.dimension
    power = 1 if centre is not None else 2 / dimension
    shares = np.linspace(0, 1, 2 * -(-(high.below - low.below) // (2 * SLICE[dimension])) + 1)[1:-1]
    places = low.place + (high.place - low.place) * (GENERIC * shares) ** power
    cuts = [low, *in_parallel(lambda place: Cut(place, pencil.below_count(place)), places.tolist()), high]
    wanted = max(accuracy, relative * max(abs(low.place), abs(high.place)))
    slicer, done = _Slicer(pencil, wanted, NARROWEST * (high.place - low.place), guess), []

    def solved(ends: tuple[Cut, Cut]) -> list[Found]:
        found = slicer.between(*ends)
        done.append(ends[1].below - ends[0].below)
        detail(f"{min(sum(done), count)} of {count}")
        return found

    values, vectors, errors = zip(*sum(in_parallel(solved, list(pairwise(cuts))), []))
    return np.concatenate(values), np.concatenate(vectors), max(errors)


def _window(pencil: Pencil, count: int, centre: float | None, reach: float) -> tuple[Cut, Cut]:
    """Round not many more eigenvalues than are wanted, unless a cluster has them."""
    start, power = (
        pencil.shift.real if centre is None else centre,
        2 / pencil.discrete.space.element.dimension,
    )
    aim, short, enough, found, misses = (1 + SURPLUS) / 2 * count, 0.0, np.inf, None, 0
    for _ in range(SEARCHES):
        reach *= GENERIC
        low = Cut(start, 0) if centre is None else Cut(start - reach, pencil.below_count(start - reach))
        high = Cut(start + reach, pencil.below_count(start + reach))
        if (number := high.below - low.below) >= count:
            enough, found, misses = reach, (low, high), misses + (number <= 2 * count)
            if number <= SURPLUS * count or misses > 1 or enough < GENERIC**8 * short:
                break
        else:
            short = reach
        reach *= min(aim / max(number, 1), 8) ** power
        if not short * GENERIC**2 < reach < enough / GENERIC**2 or (short and found):
            reach = (short + enough) / 2 if found else 1.1 * short
    if not found:
        raise NotConverged(f"the mesh has fewer than {count} eigenvalues")
    return found


@dataclass(frozen=True)
class _Slicer:
    pencil: Pencil
    accuracy: float
    narrowest: float
    guess: Guess | None

    def between(self, low: Cut, high: Cut) -> list[Found]:
        """One slice, or its halves if it holds too many eigenvalues or they crowd at an end."""
        if (count := high.below - low.below) <= 0:
            return []
        middle, radius = (low.place + high.place) / 2, (high.place - low.place) / 2
        few, last = count <= 2 * SLICE[self.pencil.discrete.space.element.dimension], radius < self.narrowest
        if (few or last) and (found := self._around(middle, radius, count)):
            return [found]
        if last:
            raise NotConverged(f"the eigenvalue iteration did not converge near {middle:.6g}")
        cut = Cut(middle, int(np.clip(self.pencil.below_count(middle), low.below, high.below)))
        return self.between(low, cut) + self.between(cut, high)

    def _around(self, shift: float, radius: float, count: int) -> Found | None:
        pencil, support = copy(self.pencil), np.flatnonzero(self.pencil.weights)
        pencil.shifted(shift)
        # A residual bounds the error by its square, over the gap.
        roots, allowed = (
            np.sqrt(pencil.weights[support]),
            np.clip(np.sqrt(GAP * self.accuracy / radius), FINEST, GAP),
        )
        if self.guess and len(x := self.guess(shift - radius, shift + radius)) == count:
            x = pencil(x)
            for _ in range(TRIALS):
                ritz = Ritz.of(pencil, x, pencil.weights, True)
                x, miss = ritz.images, float(ritz.vectors(count)[1].max())
                if miss <= allowed and abs(ritz.values[-1]) * radius > 1 - SLACK:
                    return *pencil.polished(ritz.basis, x), radius * miss**2 / GAP
                if miss > HOPELESS * allowed:
                    break

        def spread(x: np.ndarray) -> np.ndarray:
            whole = np.zeros((len(x), pencil.weights.size))
            whole[:, support] = x / roots
            return whole

        def operator(x: np.ndarray) -> np.ndarray:
            return pencil(spread(x)).take(support, 1) * (roots * radius)

        if not (found := dominant(operator, len(support), count, allowed)):
            return None
        x = spread(found[0])
        return *pencil.polished(x, pencil(x)), radius * found[1] ** 2 / GAP
