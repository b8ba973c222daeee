"""Error and observed order over a series of meshes."""

from __future__ import annotations  # or `inspect.signature` would look for the types that are not imported

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nagpde.io.atomic import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Convergence:
    """`errors` are the largest at the nodes, against the exact solution or a far more accurate one."""

    order: int
    dimension: int
    points: list[int]
    errors: list[float]

    @property
    def observed_orders(self) -> list[float | None]:
        rows = list(zip(self.points, self.errors))
        return [None] + [
            self.dimension * math.log(a / b) / math.log(n / m) if a > 0 and b > 0 and n != m else None
            for (m, a), (n, b) in zip(rows, rows[1:])
        ]

    def report(self) -> dict[str, Any]:
        """What `nagpde converge --json` prints."""
        rows = zip(self.points, self.errors, self.observed_orders)
        return {
            "order": self.order,
            "rows": [{"points": n, "error": e, "observed_order": p} for n, e, p in rows],
        }

    def plot(self) -> Figure:
        from nagpde.visuals.convergence import convergence_figure

        return convergence_figure(self.order, self.dimension, self.points, self.errors)

    def save(self, path: PathLike) -> None:
        """The plot, as .png, .svg or .pdf."""
        from nagpde.visuals.figure import save_figure

        save_figure(self.plot(), path)

    def __repr__(self) -> str:
        rows = zip(self.points, self.errors, self.observed_orders)
        lines = [f"{n:>10,}  {e:10.3e}  " + ("" if p is None else f"{p:6.3f}") for n, e, p in rows]
        return "\n".join([f"{'points':>10}  {'error':>10}  {'order':>6}", *map(str.rstrip, lines)])
