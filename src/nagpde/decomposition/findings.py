"""What a decomposition learns of a region as it judges the cells, and has to tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nagpde.algebra.balls import Ball
from nagpde.algebra.region import INSIDE, Region, Signs, judged
from nagpde.errors import InputError, place, warn
from nagpde.text import Equations
from nagpde.text.logic import Logic, atoms, clauses

LONGEST_QUOTE = 160  # characters


@dataclass(eq=False)
class Findings:
    region: Region
    verdicts: set[int] = field(default_factory=set)  # of any real branch or sheet
    held: set[Logic] = field(default_factory=set)  # the parts of unions that hold on one
    strays: set[Logic] = field(default_factory=set)  # those that hold on a curve away from the sheets
    slits: dict[int, np.ndarray] = field(default_factory=dict)  # by strict inequality, a point left out

    def judge(self, signs: Signs) -> int:
        """The verdict on a branch or a sheet."""
        self.verdicts.add(verdict := judged(self.region.logic, signs))
        self.held |= self.region.holding(signs)
        return verdict

    def pass_through(self, point: Sequence[Ball]) -> None:
        """A point round which all is in the shape."""
        if (number := self.region.slit(point)) and number not in self.slits:
            self.slits[number] = np.array([0 if x.contains(0) else float(x) for x in point])

    def pass_by(self, point: Sequence[Ball]) -> None:
        """A point of a cut, beside which no sheet is in the shape."""
        if self.region.united and judged(self.region.logic, signs := self.region.signs(point)) == INSIDE:
            self.strays |= self.region.holding(signs)

    def report(self, system: Equations, measure: str) -> None:
        for part in self.region.united:
            if part not in self.held and part in self.strays:
                raise InputError(
                    f"the parts of the union differ in dimension: {quoted(system, part)} has no {measure}"
                )
            if part not in self.held and INSIDE in self.verdicts:
                warn(f"the part {quoted(system, part)} of the union has no {measure}, and is left out")
        for number, point in sorted(self.slits.items()):
            warn(slit_warning(number, place(point)))

    def emptiness(self, system: Equations, kind: str) -> str:
        """Why no real part of the polynomials' zeros is in the region."""
        failing = sorted(number for number in self.verdicts if number > 0)
        if not failing:
            unless = ", unless some where a root or an absolute value vanishes" if self.verdicts else ""
            return f"the {kind} has no real points{unless}"
        reasons = f"inequality {' or '.join(map(str, failing))}"
        blamed = [
            quoted(system, clause)
            for clause in clauses(self.region.logic)
            if any(not atom.is_equation and atom.number in failing for atom in atoms(clause))
        ]
        return f"the region is empty: each part of the {kind} fails {reasons}, in {' or '.join(blamed)}"


def quoted(system: Equations, part: Logic) -> str:
    text = system.text_of(part)
    return '"' + text[:LONGEST_QUOTE] + "..." * (len(text) > LONGEST_QUOTE) + '"'


def slit_warning(number: int, where: str) -> str:
    return (
        f"inequality {number} is strict, but < is read as <=: the shape keeps the points where it is "
        f"tight, such as {where}, so a slit there is closed. Give the slit a width to keep it"
    )
