"""Error against the number of points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from nagpde.visuals.figure import Picture

MOST_TICKS = 8


def convergence_figure(order: int, dimension: int, sizes: Sequence[int], measured: Sequence[float]) -> Figure:
    """Log-log, with the slope that the stated order predicts."""
    points, errors = np.array(sorted(zip(sizes, measured)), float).reshape(-1, 2).T
    shown = np.isfinite(errors) & (errors > 0)
    figure = Picture(figsize=(6, 4.4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="points N", ylabel="largest error")
    axes.grid(alpha=0.3)
    if shown.any():
        n, e = points[shown], errors[shown]
        slope = -order / dimension
        axes.plot(n, e, "o-", color="#2a6fb0", label="measured")
        # From the coarsest mesh, as rounding may have taken over on the finest.
        guide = e[0] / 2 * (n / n[0]) ** slope
        axes.plot(n, guide, "--", color="gray", label=f"order {order}: slope {slope:g}")
        axes.legend(frameon=False, loc="upper right")
    if not shown.all():
        left_out = ", ".join(f"{e:g} at N = {n:,.0f}" for n, e in zip(points[~shown], errors[~shown]))
        axes.set_title(f"Off the logarithmic scale: {left_out}", fontsize=9, wrap=True)
    if len(points):
        axes.set_xlim(points[0] / 1.2, points[-1] * 1.2)
    if 0 < len(points) <= MOST_TICKS:
        axes.set_xticks(points, [f"{n:,.0f}" for n in points])
        axes.set_xticks([], minor=True)
    return figure
