"""The nonconforming interfaces between tiles, whose sides need not match nor share a parameter."""

from dataclasses import dataclass

import numpy as np

from nagpde.arrays import ranges
from nagpde.geometry.atlas import Atlas, into_stretch, out_of_stretch
from nagpde.geometry.tiles import Tiles

SLIVER = 1e-13  # of a logit: a shorter contact is the rounding of two equal ends


@dataclass(frozen=True, eq=False)
class Contacts:
    """A leading and a following side of tiles, numbered 4 * tile + side, along a stretch that both cover.

    They are sorted by join, and along each.
    """

    atlas: Atlas
    sides: np.ndarray  # (C, 2)
    joins: np.ndarray  # (C,)
    stretches: np.ndarray  # (C, 2, 2) of the join
    intervals: np.ndarray  # (C, 2, 2) of the two sides
    ends: np.ndarray  # (C, 2) logits within the join

    @classmethod
    def of(cls, atlas: Atlas, tiles: Tiles) -> Contacts:
        lines, intervals = tiles.lines.ravel(), tiles.intervals.reshape(-1, 2)
        cuts = np.arange(4 * atlas.count, lines.max() + 1).reshape(-1, 2)
        joins = np.concatenate([atlas.joins, cuts])
        stretches = np.concatenate([atlas.stretches, np.tile([-np.inf, np.inf], (len(cuts), 2, 1))])
        order = np.argsort(lines, kind="stable")
        starts = np.searchsorted(lines[order], joins.ravel())
        counts = np.searchsorted(lines[order], joins.ravel(), side="right") - starts
        slots, ranks = ranges(counts)
        sides = order[starts[slots] + ranks]
        own = stretches.reshape(-1, 2)[slots]
        ends = np.sort(into_stretch(atlas.logit(intervals[sides]), own[:, :1], own[:, 1:]), axis=1)
        kept = np.flatnonzero(ends[:, 1] > ends[:, 0])
        kept = kept[np.lexsort((ends[kept, 0], slots[kept] // 2))]
        (join, half), sides, low = np.divmod(slots[kept], 2), sides[kept], ends[kept, 0]
        # A contact runs from each start of a side to the next, between the latest side of each half.
        latest = np.stack([np.maximum.accumulate(np.arange(len(kept)) * (half == b)) for b in (0, 1)], 1)
        high = np.where(np.append(join[1:] == join[:-1], False), np.roll(low, -1), np.inf)
        real = (join[latest] == join[:, None]).all(axis=1) & (half[latest] == [0, 1]).all(axis=1)
        with np.errstate(invalid="ignore"):
            real &= high - low > SLIVER
        pairs = sides[latest[real]]
        return cls(
            atlas, pairs, join[real], stretches[join[real]], intervals[pairs], np.stack([low, high], 1)[real]
        )

    def __len__(self) -> int:
        return len(self.sides)

    def __getitem__(self, index: np.ndarray) -> Contacts:
        arrays = self.sides, self.joins, self.stretches, self.intervals, self.ends
        return Contacts(self.atlas, *(array[index] for array in arrays))

    def on_side(self, half: int, logits: np.ndarray) -> np.ndarray:
        """Places (C, k) within the join, in the unit coordinate of the leading side, 0, or the following."""
        start, end = self.stretches[:, half].T[:, :, None]
        low, high = self.intervals[:, half].T[:, :, None]
        return np.clip((self.atlas.parameter(out_of_stretch(logits, start, end)) - low) / (high - low), 0, 1)

    def in_join(self, half: int, places: np.ndarray) -> np.ndarray:
        """The inverse of `on_side`."""
        start, end = self.stretches[:, half].T[:, :, None]
        low, high = self.intervals[:, half].T[:, :, None]
        return into_stretch(self.atlas.logit(low + places * (high - low)), start, end)
