"""An estimate of every path's delay, and the weights that shorten the slow ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from galton.synth.placement.layout import CannotPlace, Wires

#: Stands for the wire of an arc that stays inside a group.
NO_WIRE = -1

#: A path is slow from this delay on. It leaves the router room for detours at the fastest clock.
_GOAL_NS = 4.6
#: Where many paths are slow, only this share of the wires can be helped.
_HELPED_SHARE = 0.05
#: A wire that is late by t ns tends to a weight of 6 t (1 + 4 t), with t at most 2.
_GAIN, _STEEPNESS, _LATEST_NS = 6, 4, 2
#: Weights follow this slowly, or a wire that has been shortened would at once grow again.
_PACE = 0.02


@dataclass(frozen=True)
class TimingGraph:
    """Nodes are nets, and one more, the last, at which every path ends. Times are in ns."""

    #: When each node changes after the clock's edge, or minus infinity if no register drives it.
    launch: np.ndarray
    arc_from: np.ndarray
    arc_to: np.ndarray
    #: The delay of the cell that an arc passes, or its set-up time.
    arc_delay: np.ndarray
    arc_wire: np.ndarray
    #: A wire's delay is read from here by its length in tiles.
    wire_delays: np.ndarray

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """The arcs, in batches that each depend only on earlier ones."""
        levels, left = [], np.arange(len(self.arc_from))
        while len(left):
            waiting = np.bincount(self.arc_to[left], minlength=len(self.launch)) > 0
            ready = ~waiting[self.arc_from[left]]
            if not ready.any():
                raise CannotPlace("the design has a combinational loop")
            levels.append(left[ready])
            left = left[~ready]
        return levels

    def slowest_paths(self, spans: np.ndarray) -> np.ndarray:
        """The delay of the slowest path along each wire, given the `Wires.spans`."""
        lengths = np.abs(spans).sum(axis=0)
        on_wire = np.interp(lengths, np.arange(len(self.wire_delays)), self.wire_delays)
        delay = self.arc_delay + np.append(on_wire, 0)[self.arc_wire]
        before, after = self.launch.copy(), np.full(len(self.launch), -np.inf)
        after[-1] = 0
        for arcs in self._levels:
            np.maximum.at(before, self.arc_to[arcs], before[self.arc_from[arcs]] + delay[arcs])
        for arcs in reversed(self._levels):
            np.maximum.at(after, self.arc_from[arcs], after[self.arc_to[arcs]] + delay[arcs])
        slowest = np.zeros(len(lengths) + 1)
        np.maximum.at(slowest, self.arc_wire, before[self.arc_from] + delay + after[self.arc_to])
        return slowest[:-1]


class Weights:
    """What a tile of each wire's length costs: its routing, and more while it is on a slow path."""

    def __init__(self, wires: Wires, graph: TimingGraph) -> None:
        self._wires, self._graph = wires, graph
        self._urgency = np.zeros(len(wires.share))
        #: The slowest path at the last update.
        self.period_ns = np.inf

    @property
    def values(self) -> np.ndarray:
        return self._wires.share + self._urgency

    def update(self, places: np.ndarray) -> None:
        paths = self._graph.slowest_paths(self._wires.spans(places))
        self.period_ns = float(paths.max(initial=0))
        goal = max(_GOAL_NS, np.quantile(paths, 1 - _HELPED_SHARE))
        late = np.clip(paths - goal, 0, _LATEST_NS)
        self._urgency += _PACE * (_GAIN * late * (1 + _STEEPNESS * late) - self._urgency)
