"""The result of decomposing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nagpde.decomposition.cells import Cells
from nagpde.decomposition.piece import Piece
from nagpde.errors import place
from nagpde.geometry.veronese import Veronese


@dataclass(frozen=True, eq=False)
class SingularPoint:
    point: np.ndarray
    local_degrees: tuple[int, ...]  # one for each complex local irreducible component
    sheets: int  # real branches or sheets; 0 at an isolated real point


@dataclass(frozen=True, eq=False)
class SingularCurve:
    """An arc between special points, or a loop."""

    points: np.ndarray  # in order along it
    sheets: int


@dataclass(frozen=True, eq=False, repr=False)
class Shape:
    """A real algebraic curve or surface, cut into cells and closed pieces."""

    variables: tuple[str, ...]
    equations: tuple[str, ...]
    dimension: int
    engine: str
    seed: int
    cells: Cells
    pieces: tuple[Piece, ...]
    singular_points: tuple[SingularPoint, ...]
    parameters: Mapping[str, str] = field(default_factory=dict)  # exact values, as text
    inequalities: tuple[str, ...] = ()
    singular_curves: tuple[SingularCurve, ...] = ()
    thin: bool = False  # triangles were given up early, and with patience may yet serve
    region: str = ""  # the equations and inequalities as one text, if `or` or `not` joins any
    embedding: Veronese | None = None  # of a projective shape, whose `variables` are those of its image

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names that formulas use: `variables`, or on a projective shape the homogeneous coordinates."""
        return self.embedding.names if self.embedding else self.variables

    def lifted(self, points: np.ndarray) -> np.ndarray:
        """One point or several, in `coordinates`."""
        if not self.embedding:
            return points
        return self.embedding.lifted(np.atleast_2d(points)).reshape(*points.shape[:-1], -1)

    @property
    def statements(self) -> list[str]:
        """Text that gives the shape again, with any pieces that were not chosen."""
        return [self.region] if self.region else [*(f"{e} = 0" for e in self.equations), *self.inequalities]

    def report(self) -> dict[str, Any]:
        """What `nagpde decompose --json` prints."""
        return {
            "variables": list(self.coordinates),
            **({"projective": self.embedding.field} if self.embedding else {}),
            "equations": list(self.equations),
            "inequalities": list(self.inequalities),
            "region": self.region,
            "parameters": dict(self.parameters),
            "dimension": self.dimension,
            "engine": self.engine,
            "seed": self.seed,
            "cells": self.cells.counts,
            "pieces": [
                {"measure": p.measure, "euler_characteristic": p.euler_characteristic} for p in self.pieces
            ],
            "singular_points": [
                {
                    "point": listed(self.lifted(s.point)),
                    "local_degrees": list(s.local_degrees),
                    "sheets": s.sheets,
                }
                for s in self.singular_points
            ],
            "singular_curves": [
                {"points": self.lifted(c.points).tolist(), "sheets": c.sheets} for c in self.singular_curves
            ],
        }

    def __repr__(self) -> str:
        kind, measure, part = (
            ("Curve", "length", "branches") if self.dimension == 1 else ("Surface", "area", "sheets")
        )
        cells = ", ".join(f"{count} {name}" for name, count in self.cells.counts.items() if count)
        # The default engine goes unnamed: many shapes need no path from it.
        engine = "" if self.engine == "bertini2" else f"engine {self.engine}, "
        space = f"({(' : ' if self.embedding else ', ').join(self.coordinates)})"
        space = f"{self.embedding.field} {space}" if self.embedding else space
        lines = [f"{kind} in {space}: {cells} ({engine}seed {self.seed})"]
        if self.parameters:
            lines.append(
                "  with " + ", ".join(f"{name} = {value}" for name, value in self.parameters.items())
            )
        lines += abridged(
            [
                f"  piece {k}: {measure} {p.measure:.{12 if self.dimension == 1 else 7}g}"
                + (f", Euler characteristic {p.euler_characteristic}" if self.dimension == 2 else "")
                for k, p in enumerate(self.pieces)
            ]
        )
        lines += abridged(
            [
                f"  singular point {place(self.lifted(s.point))}: "
                + f"local degrees {list(s.local_degrees)}, " * bool(s.local_degrees)
                + f"real {part}: {s.sheets}"
                for s in self.singular_points
            ]
        )
        lines += abridged(
            [
                f"  singular curve through {place(self.lifted(c.points[len(c.points) // 2]))}: "
                f"real sheets: {c.sheets}"
                for c in self.singular_curves
            ]
        )
        return "\n".join(lines)


def listed(point: np.ndarray) -> list[Any]:
    """For JSON, in which a complex number is a list of its two parts."""
    return (np.stack([point.real, point.imag], axis=-1) if np.iscomplexobj(point) else point).tolist()


def abridged(lines: list[str], most: int = 8) -> list[str]:
    return lines if len(lines) <= most else [*lines[: most - 1], f"  ... and {len(lines) - most + 1} more"]
