"""The solution on a parameterized curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nagpde.api.checks import View
from nagpde.api.output import Samples
from nagpde.finite_differences.parametric import Steps
from nagpde.io.atomic import PathLike


class ParametricSolution(Steps):
    def report(self) -> dict[str, Any]:
        """What `nagpde parametric --json` prints."""
        known = {} if self.max_error is None else {"max_error": self.max_error}
        return {
            "points": len(self.values),
            "order": self.order,
            "error_estimate": self.error_estimate,
            **known,
        }

    def save(
        self,
        path: PathLike,
        coordinates: Sequence[str] | None = None,
        view: View | None = None,
        **options: Any,
    ) -> None:
        nodes = np.arange(len(self.values))
        cells = np.stack([nodes, np.roll(nodes, -1)], axis=1)
        Samples(self.variables, self.points, cells, 0 * nodes, self.values).save(
            path, coordinates, view, **options
        )

    def __repr__(self) -> str:
        known = "" if self.max_error is None else f"\n  largest error at the nodes {self.max_error:.3e}"
        head = f"Solution on {len(self.values):,} points at order {self.order}"
        return f"{head}\n  error estimate {self.error_estimate:.1e}{known}"
