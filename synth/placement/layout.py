"""A placement problem as arrays: a grid of tiles, the groups to put on it, and their wires."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

#: A logic tile's slots are its LUTs and then its flip-flops. A hard block takes its tile's first.
LUTS_PER_TILE = 8


class CannotPlace(Exception):
    """The design is beyond this placer, and says why. nextpnr's own may still manage."""


class Kind(IntEnum):
    """What a tile holds, and so what a group needs. `annealer.cpp` has the same numbers."""

    FIXED = 0
    LOGIC = 1
    MULTIPLIER = 2
    BLOCK_RAM = 3


@dataclass(frozen=True)
class Groups:
    """Cells that move as one: a LUT with its flip-flop, a carry chain, a LUT RAM or a hard block.

    Group `g` has the parts from `first_part[g]` to `first_part[g + 1]`, and each takes one slot.
    """

    kind: np.ndarray
    #: Whether it may start at any of a tile's LUTs. The others start at the first.
    loose: np.ndarray
    #: The column and row of each group that is `Kind.FIXED`.
    fixed_at: np.ndarray
    first_part: np.ndarray
    #: How many tiles to the right of its group's place a part lies.
    part_column: np.ndarray
    part_slot: np.ndarray
    #: The two flip-flops of a slice share an enable, so their numbers here must be equal.
    part_enable: np.ndarray

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def part_group(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.first_part))


@dataclass(frozen=True)
class Wires:
    """Connections from a driver in one group to a sink in another."""

    driver: np.ndarray
    sink: np.ndarray
    #: The sink's column in its group, less the driver's in its own.
    column_offset: np.ndarray
    #: The routing that a tile of its length costs. The wires of one net share their way.
    share: np.ndarray

    def spans(self, places: np.ndarray) -> np.ndarray:
        """The columns and the rows from each driver to its sink, given each group's place."""
        spans = places.take(self.sink, axis=1) - places.take(self.driver, axis=1)
        spans[0] += self.column_offset
        return spans

    def length(self, places: np.ndarray) -> float:
        return float((self.share * np.abs(self.spans(places)).sum(axis=0)).sum())


@dataclass(frozen=True)
class Layout:
    #: The `Kind` of the tile at each column and row.
    tiles: np.ndarray
    groups: Groups
    wires: Wires
