"""Places on a triangulated piece."""

from dataclasses import dataclass

import numpy as np

from nagpde.arrays import Rows


@dataclass(frozen=True, eq=False)
class ChartSites(Rows):
    """Points of a piece. Those in a chart also have its number and coordinates."""

    points: np.ndarray
    charts: np.ndarray  # -1 outside every chart
    radii: np.ndarray
    theta: np.ndarray

    @classmethod
    def plain(cls, points: np.ndarray) -> ChartSites:
        return cls(points, np.full(len(points), -1), np.zeros(len(points)), np.zeros(len(points)))
