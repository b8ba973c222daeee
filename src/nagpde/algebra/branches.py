"""Which branches of max, min and abs a function takes near its zeros, by interval subdivision.

A sum of k such terms has 2^k branches in all, but only a few of them meet in any small box.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nagpde.algebra.boxes import HornerForm, SpaceCover, applied
from nagpde.algebra.budget import charged, checkpoint
from nagpde.algebra.frame import Frame, balanced_frame
from nagpde.algebra.intervals import Interval
from nagpde.algebra.radicals import Adjunction, Tower, distinct
from nagpde.algebra.ring import Poly
from nagpde.errors import BeyondAlgebra, InputError
from nagpde.limits import MAX_PARTS


class Branching:
    """A pattern has a flag for each branch of each step, in order: whether it may be taken."""

    def __init__(self, tower: Tower, frame: Frame) -> None:
        self.tower, self.frame = tower, frame
        self._arguments = [list(map(self.enclosure, step.arguments)) for step in tower.steps]

    def enclosure(self, poly: Poly) -> HornerForm:
        return HornerForm(poly, self.tower.extended, self.tower.ring.n, self.frame)

    def over(self, boxes: SpaceCover) -> tuple[list[Interval], list[list[np.ndarray]]]:
        """The value of each step, and where it may take each of its branches."""
        values: list[Interval] = []
        taken = []
        for step, arguments in zip(self.tower.steps, self._arguments):
            given = [argument(boxes, values) for argument in arguments]
            values.append(applied(step, given))
            own = [given[0], -given[0]] if step.kind == "abs" else given * step.is_extreme
            taken.append([(branch - values[-1]).sign == 0 for branch in own])
        return values, taken

    def patterns(self, poly: Poly, taken: Sequence[Sequence[np.ndarray]], rows: np.ndarray) -> np.ndarray:
        """For those boxes. A step on which the polynomial does not depend there has no flag set."""
        tower = self.tower
        needed = np.zeros((len(tower.steps), len(rows)), bool)
        needed[tower.used(poly)] = True
        flags: list[np.ndarray] = []
        for k, step in reversed(list(enumerate(tower.steps))):
            own = [flag[rows] & needed[k] for flag in taken[k]]
            for argument, wanted in zip(step.arguments, own if step.is_extreme else [needed[k]]):
                needed[tower.used(argument)] |= wanted
            flags[:0] = own
        return np.array(flags, bool).reshape(len(flags), len(rows)).T

    def norms(self, poly: Poly, patterns: np.ndarray) -> Iterator[tuple[np.ndarray, list[Poly], bool]]:
        """For each distinct pattern: the rows that have it, and the norm over its branches alone."""
        keys = np.packbits(np.column_stack([patterns, np.ones(len(patterns), bool)]), axis=1)
        owners = np.unique(keys.copy().view(f"V{keys.shape[1]}").ravel(), return_inverse=True)[1]
        for rows in np.split(np.argsort(owners), np.cumsum(np.bincount(owners)))[:-1]:
            checkpoint("the branches of max, min and abs")
            yield rows, *_restricted(self.tower, patterns[rows[0]]).norm(poly)


def _branches(step: Adjunction) -> Sequence[Poly]:
    return (
        [step.argument, -step.argument] if step.kind == "abs" else step.arguments if step.is_extreme else []
    )


def _restricted(tower: Tower, pattern: Sequence[bool] | np.ndarray) -> Tower:
    flags, steps = iter(pattern), []
    for step in tower.steps:
        own = [branch for branch in _branches(step) if next(flags)]
        steps.append(Adjunction("max", len(own), own) if own else step)
    return replace(tower, steps=steps)


def live_norm(tower: Tower, poly: Poly) -> tuple[list[Poly], bool]:
    """As `Tower.norm`, but of many branches only those count that may be taken where it vanishes."""
    try:
        return tower.norm(poly)
    except BeyondAlgebra:
        if not any(_branches(tower.steps[k]) for k in tower.needed([poly])):
            raise
    with charged(), np.errstate(all="ignore"):
        branching, found = Branching(tower, _frame(tower, poly)), []
        enclosure = branching.enclosure(poly)
        starts = np.cumsum([0, *(len(_branches(step)) for step in tower.steps)])
        boxes: SpaceCover | None = SpaceCover.of_space(tower.ring.n)
        while boxes:
            values, taken = branching.over(boxes)
            kept = enclosure(boxes, values).sign == 0
            patterns = branching.patterns(poly, taken, np.flatnonzero(kept))
            tied = np.any([patterns[:, a:b].sum(axis=1) > 1 for a, b in zip(starts, starts[1:])], axis=0)
            kept[kept] = tied
            boxes = boxes.halved(kept)
            found.append(patterns[~tied] if boxes else patterns)
        factors, degenerate = list[Poly](), False
        for _, own, vanishes in branching.norms(poly, np.vstack(found)):
            factors, degenerate = distinct([*factors, *own]), degenerate or vanishes
            if len(factors) > MAX_PARTS:
                raise InputError(f"max, min and abs give more than the limit of {MAX_PARTS} smooth parts")
    return factors, degenerate


def _frame(tower: Tower, poly: Poly) -> Frame:
    """That of the innermost arguments, and of the polynomial on two of its branches."""
    polys = [p for k in tower.needed([poly]) for p in tower.steps[k].arguments if not tower.used(p)]
    counts = [len(_branches(step)) for step in tower.steps]
    for end in (0, -1):
        polys += _restricted(tower, [k == end % count for count in counts for k in range(count)]).norm(poly)[
            0
        ]
    ring = tower.ring
    return balanced_frame([ring.numeric(p) for p in map(tower.lowered, polys) if ring.degree(p)])
