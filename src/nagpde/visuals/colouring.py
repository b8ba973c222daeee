"""Which real numbers a picture shows of a function, and in which colours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from nagpde.errors import InputError
from nagpde.io.export import NodalData
from nagpde.io.options import OutputOptions
from nagpde.visuals.scene import Palette, Scale

SEQUENTIAL, DIVERGING, CYCLIC, HUES = "viridis", "coolwarm", "twilight_shifted", "hsv"
SIGNED = 0.05  # of the greater side: a function that goes further past zero is signed
ENTRIES = 256
BOTH = "both"  # the phase as the hue, and the modulus as its brightness
PHASES = Scale("", -np.pi, np.pi, ((0, "−π"), (0.25, "−π/2"), (0.5, "0"), (0.75, "π/2"), (1, "π")))
_PARTS: dict[str | None, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    None: (np.real, "{}"),
    "real": (np.real, "Re {}"),
    "imag": (np.imag, "Im {}"),
    "modulus": (np.abs, "|{}|"),
    "phase": (np.angle, "arg {}"),
    BOTH: (np.abs, "|{}|"),
}


@dataclass(frozen=True, eq=False)
class Colouring:
    """One for all the frames or panels that share a colour bar."""

    part: str | None
    extent: Scale  # of the numbers that heights and contours show
    palette: Palette

    @classmethod
    def of(cls, frames: Sequence[NodalData], options: OutputOptions, signed: bool = False) -> Colouring:
        """Values that are `signed`, or that prove to be, get a diverging map about zero."""
        first = frames[0]
        if (
            not all(np.isfinite(frame.values).all() for frame in frames)
            or not np.isfinite(first.points).all()
        ):
            raise InputError("cannot draw values or points that are not finite")
        part = options.part or (BOTH if any(np.iscomplexobj(frame.values) for frame in frames) else None)
        names = (first.name + "_" * k for k in range(len(first.variables) + 1))
        name = next(name for name in names if name not in first.variables)
        numbers, form = _PARTS[part]
        label = form.format(name) if options.label is None else options.label
        span = np.array([(own.min(), own.max()) for own in (numbers(frame.values) for frame in frames)])
        low, high, extent = float(span.min()), float(span.max()), Scale.of_values(label, span)
        if part in ("phase", BOTH):
            label = label if part == "phase" else f"arg {name}"
            bar = replace(PHASES, label=label, name=label)
            # The cyclic map passes through white, in which a curve would be lost.
            colours = _colours(options, CYCLIC if part == "phase" and first.cells.shape[1] == 3 else HUES)
            unit = (options.vmax or high or 1) if part == BOTH else 0
            return cls(
                part, bar if part == "phase" else extent, Palette(colours, bar, cyclic=True, unit=unit)
            )
        ends = [low, high]
        signed = (signed and part != "modulus") or min(-low, high) > SIGNED * max(-low, high)
        if signed and options.vmin is options.vmax is options.cmap is None:
            ends = [-max(-low, high), max(-low, high)]
        ends = [own if given is None else given for own, given in zip(ends, (options.vmin, options.vmax))]
        if ends[0] >= ends[1] and (options.vmin, options.vmax) != (None, None):
            raise InputError(
                f"vmin and vmax leave nothing of the values, which run from {low:.4g} to {high:.4g}"
            )
        bar = Scale.of_values(label, np.array(ends)).with_ends()
        colours = _colours(options, DIVERGING if ends[0] == -ends[1] != 0 else SEQUENTIAL)
        beyond = np.abs(bar.shares(np.array([low, high])) - 0.5) > 0.5 + 1e-3
        return cls(part, extent, Palette(colours, bar, beyond=(bool(beyond[0]), bool(beyond[1]))))

    def numbers(self, values: np.ndarray) -> np.ndarray:
        return _PARTS[self.part][0](values)

    def tones(self, values: np.ndarray) -> np.ndarray:
        """As `Palette.colours` takes them."""
        if not self.palette.cyclic:
            return self.palette.bar.shares(self.numbers(values))
        return values / self.palette.unit + 0j if self.palette.unit else np.exp(1j * np.angle(values))

    def levels(self, contours: int | tuple[float, ...]) -> list[float]:
        """Inside the range: at its ends a contour would follow the rounding."""
        if not isinstance(contours, int):
            levels = np.array(contours)
        elif contours and len(self.extent.ticks) > 1:
            levels = np.array(MaxNLocator(contours + 1).tick_values(self.extent.low, self.extent.high))
        else:
            return []
        return levels[np.abs(self.extent.shares(levels) - 0.5) < 0.5 - 1e-3].tolist()


def _colours(options: OutputOptions, usual: str) -> np.ndarray:
    return (options.cmap or colormaps[usual])(np.linspace(0, 1, ENTRIES))[:, :3]
