"""The rough placement: wires pull groups together, and groups repel like electric charges.

The method is that of ePlace (Lu and others, 2015), with a field for each kind of slot.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.optimize import linear_sum_assignment

from galton.synth.placement.layout import LUTS_PER_TILE, CannotPlace, Kind, Layout, Wires
from galton.synth.placement.timing import Weights

#: The repulsion grows by a factor on each step, until the overflow is small or it reaches the last.
_FIRST_REPULSION, _LAST_REPULSION, _GROWTH = 0.003, 30, 1.005
#: What is left is local, and the annealer removes it.
_LAST_OVERFLOW = 0.18
#: With more overflow than this, wires are too short for their delays to mean anything.
_TIMED_OVERFLOW = 0.7
#: Logic is spread nearly evenly over a full chip, and to this density on an emptier one.
_LEAST_DENSITY, _SPARE_DENSITY = 0.7, 0.03
_MOMENTUM = 0.96
#: The slots that one filler takes up.
_FILLER_SLOTS = 4


class _Field:
    """The charge of the LUTs or of the flip-flops, with fillers that stand for the free room."""

    def __init__(
        self, layout: Layout, parts: np.ndarray, density: float, random: np.random.Generator
    ) -> None:
        logic, groups = layout.tiles == Kind.LOGIC, layout.groups
        columns, rows = np.nonzero(logic)
        self._corner = np.array([[columns.min()], [rows.min()]])
        self._shape = np.ptp(columns) + 1, np.ptp(rows) + 1
        room = density * LUTS_PER_TILE * len(columns)
        self._per_tile = room / np.prod(self._shape)
        # A group's parts in one tile are one charge.
        (self._group, self._column), slots = np.unique(
            [groups.part_group[parts], groups.part_column[parts]], axis=1, return_counts=True
        )
        fillers = max(0, int(room - slots.sum()) // _FILLER_SLOTS)
        self._charge = np.append(slots, np.full(fillers, _FILLER_SLOTS)) / self._per_tile
        self._last = np.array(self._shape)[:, None] - 1.0
        self._fillers = random.random((2, fillers)) * self._last
        self._filler_speed = np.zeros((2, fillers))
        waves = [2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in self._shape]
        self._laplacian = np.add.outer(*waves)
        self._laplacian[0, 0] = np.inf
        #: The share of the slots that have no room where they are.
        self.overflow = 1.0

    def push(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The force on each group and its stiffness. The fillers move a step."""
        own = places.take(self._group, axis=1) - self._corner
        own[0] += self._column
        # Each charge is shared among the four tiles around it.
        at = np.clip(np.hstack([own, self._fillers]), 0, self._last - 1e-6)
        (column, row), count = at.astype(np.intp), len(self._group)
        right, down = at[0] - column, at[1] - row
        first, size = column * self._shape[1] + row, int(np.prod(self._shape))
        tiles = first + np.array([0, 1, self._shape[1], self._shape[1] + 1])[:, None]
        shares = np.array(
            [(1 - right) * (1 - down), (1 - right) * down, right * (1 - down), right * down]
        )
        charges = shares * self._charge
        taken = np.bincount(tiles[:, :count].ravel(), charges[:, :count].ravel(), size)
        # That is rough, so a tenth too much in a tile does not count.
        self.overflow = float(np.maximum(taken - 1.1, 0).sum() / max(taken.sum(), 1))
        density = taken + np.bincount(tiles[:, count:].ravel(), charges[:, count:].ravel(), size)
        # A cosine transform solves Poisson's equation with no force through the chip's edge.
        potential = fft.idctn(fft.dctn(density.reshape(self._shape)) / self._laplacian)
        slopes = np.gradient(np.pad(potential, 1, mode="edge"))
        force = np.array([-(s[1:-1, 1:-1].ravel()[tiles] * shares).sum(axis=0) for s in slopes])
        crowd = np.maximum(density[first], 1)

        self._filler_speed = 0.8 * self._filler_speed + 0.3 * force[:, count:] / crowd[count:]
        self._fillers = np.clip(self._fillers + self._filler_speed, 0, self._last)
        sums = [
            np.bincount(self._group, each[:count] * self._charge[:count], places.shape[1])
            for each in (*force, crowd)
        ]
        return np.array(sums[:2]), sums[2]


def _nearest_sites(layout: Layout, places: np.ndarray) -> np.ndarray:
    """`places`, with each hard block on a site of its own."""
    places = places.copy()
    for kind in (Kind.MULTIPLIER, Kind.BLOCK_RAM):
        (blocks,), sites = np.nonzero(layout.groups.kind == kind), np.argwhere(layout.tiles == kind)
        if len(blocks) > len(sites):
            raise CannotPlace("the design has more hard blocks than the chip")
        squares = ((places.T[blocks, None] - sites) ** 2).sum(axis=2)
        places[:, blocks] = sites[linear_sum_assignment(squares)[1]].T
    return places


def _fields(layout: Layout, random: np.random.Generator) -> list[_Field]:
    groups = layout.groups
    logic, is_lut = groups.kind[groups.part_group] == Kind.LOGIC, groups.part_slot < LUTS_PER_TILE
    kinds = [parts for parts in (logic & is_lut, logic & ~is_lut) if parts.any()]
    slots = LUTS_PER_TILE * np.count_nonzero(layout.tiles == Kind.LOGIC)
    fullest = max(int(parts.sum()) for parts in kinds) / int(slots)
    density = min(1, max(_LEAST_DENSITY, fullest + _SPARE_DENSITY))
    return [_Field(layout, parts, density, random) for parts in kinds]


def _pull(
    wires: Wires, weights: np.ndarray, places: np.ndarray, softness: float
) -> tuple[np.ndarray, np.ndarray]:
    """The wires' force on each group and its stiffness.

    A wire pulls with its weight, and like a spring once it is shorter than `softness`.
    """
    spans = wires.spans(places)
    springs = weights / np.sqrt(spans * spans + softness * softness)

    def at(ends: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(ends, axis, places.shape[1]) for axis in values])

    forces = springs * spans
    force = at(wires.driver, forces) - at(wires.sink, forces)
    return force, at(wires.driver, springs) + at(wires.sink, springs)


def spread(
    layout: Layout, weights: Weights, random: np.random.Generator, progress: Callable[[str], None]
) -> np.ndarray:
    """A column and a row for each group. Hard blocks are on sites, and logic still overlaps."""
    groups, fields = layout.groups, _fields(layout, random)
    last = np.array(layout.tiles.shape)[:, None] - 1.0
    fixed, hard = groups.kind == Kind.FIXED, groups.kind > Kind.LOGIC
    in_the_middle = last * (0.45 + 0.1 * random.random((2, len(groups))))
    places = np.where(fixed, groups.fixed_at, in_the_middle)
    speed, repulsion = np.zeros_like(places), _FIRST_REPULSION
    for step in itertools.count():
        pushes = [field.push(places) for field in fields]
        overflow = max(field.overflow for field in fields)
        if overflow < _LAST_OVERFLOW or repulsion > _LAST_REPULSION:
            break
        if step % 10 == 0:
            sites = _nearest_sites(layout, places)
            progress(f"spreading, {overflow:.0%} of the logic overlaps")
        if step % 4 == 0 and overflow < _TIMED_OVERFLOW:
            weights.update(places)
        softness = 0.5 + 6 * overflow * overflow
        force, stiffness = _pull(layout.wires, weights.values, places, softness)
        # Hard blocks feel no field. They are drawn to their sites, ever more as the logic spreads.
        anchor = hard * repulsion * (15 + 300 * np.square(np.square(1 - overflow)))
        force += repulsion * sum(push for push, _ in pushes) + anchor * (sites - places)
        stiffness += repulsion * sum(stiff for _, stiff in pushes) + anchor + 1e-9
        # Half of Newton's step, with Nesterov's momentum.
        change = 0.5 * force / stiffness * ~fixed
        speed = _MOMENTUM * speed + change
        places = np.clip(places + _MOMENTUM * speed + change, 0, last)
        repulsion *= _GROWTH
    return _nearest_sites(layout, places)
