"""Quantities against time, as a figure or a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nagpde.api.quantity import Quantity
from nagpde.errors import InputError
from nagpde.io.atomic import PathLike, checked_suffix, replacing
from nagpde.io.export import STILLS, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


WIDTH, HEIGHT = 6.0, 2.2  # inches, of one panel


def check_history(path: PathLike | None, has_quantities: bool) -> str:
    if not has_quantities:
        raise InputError("a history shows the quantities of --compute, and there are none")
    return "" if path is None else checked_suffix(path, (*STILLS, ".csv"))


def history(
    times: np.ndarray, time: str, frames: Sequence[Sequence[Quantity]], path: PathLike | None
) -> Figure | None:
    suffix, series = check_history(path, bool(frames[-1])), []
    for row in zip(*frames):
        values, errors = np.array([own.value for own in row]), np.array([own.error_estimate for own in row])
        name = row[0].expression
        parts = (
            {f"re({name})": values.real, f"im({name})": values.imag}
            if np.iscomplexobj(values)
            else {name: values}
        )
        series += [(label, own, errors) for label, own in parts.items()]
    if path is None:
        return _figure(times, time, series)
    if suffix == ".csv":
        names = [time, *(own for label, _, _ in series for own in (label, f"error of {label}"))]
        columns = [times, *(own for _, *both in series for own in both)]
        with replacing(path) as scratch:
            write_csv(scratch, names, np.column_stack(columns).tolist())
    else:
        from nagpde.visuals.figure import save_figure

        save_figure(_figure(times, time, series), path)
    return None


def _figure(times: np.ndarray, time: str, series: Sequence[tuple[str, np.ndarray, np.ndarray]]) -> Figure:
    """A panel for each, with its estimate as a band."""
    from nagpde.visuals.figure import Picture  # Matplotlib is slow to import

    figure = Picture((WIDTH, 0.5 + HEIGHT * len(series)), layout="constrained")
    for panel, (label, values, errors) in zip(
        figure.subplots(len(series), sharex=True, squeeze=False)[:, 0], series
    ):
        panel.plot(times, values, marker="." if len(times) < 60 else "")
        panel.fill_between(times, values - errors, values + errors, alpha=0.25, linewidth=0)
        panel.set_title(label.replace("$", ""), loc="left", fontsize="medium")
        panel.grid(alpha=0.3)
    panel.set_xlabel(time)
    return figure
