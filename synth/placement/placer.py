"""The whole placement: a rough one, then an exact one, both weighted by timing."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np

from galton.synth.placement.annealing import anneal
from galton.synth.placement.layout import Layout
from galton.synth.placement.spreading import spread
from galton.synth.placement.timing import TimingGraph, Weights


def place(
    layout: Layout,
    timing: TimingGraph,
    annealer: ctypes.CDLL,
    seed: int,
    progress: Callable[[str], None],
) -> np.ndarray:
    """The column, row and first LUT of each group."""
    random, weights = np.random.default_rng(seed), Weights(layout.wires, timing)
    rough = spread(layout, weights, random, progress)
    return anneal(annealer, layout, rough, weights, random, progress)
