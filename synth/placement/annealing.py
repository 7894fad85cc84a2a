"""The exact placement: `annealer.cpp` removes the overlaps, and then improves on the result."""

from __future__ import annotations

import ctypes
import shlex
import subprocess
from collections.abc import Callable
from importlib import resources
from pathlib import Path

import numpy as np

from galton.scheme.cache import cached, compiler
from galton.scheme.errors import GaltonError
from galton.synth.placement.layout import CannotPlace, Kind, Layout
from galton.synth.placement.timing import Weights

#: The annealer's costs are integers, with this many to a tile of wire.
_UNIT = 64
#: It draws what a move may cost from this many values, which follow the exponential law.
_ALLOWANCES = 4096
#: The weights are updated before each round, in which each group tries `_SWEEPS` moves.
_ROUNDS, _SWEEPS = 360, 12
#: In tiles of wire. The first is hot enough to mix neighbours, but not the whole placement.
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 2.5, 0.15
#: What a slot costs for each that is taken in its tile. Tiles that are all full route slowly.
_CROWDING = 0.05
#: The result is the fastest placement among this last share of the rounds.
_CANDIDATES = 0.1


class _Arrays(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int32) for name in ("columns", "rows", "count")),
        *((name, ctypes.c_void_p) for name in ("tiles", "groups", "parts", "ends")),
        *((name, ctypes.c_void_p) for name in ("places", "order")),
    ]


def load_annealer() -> ctypes.CDLL:
    source = resources.files(__package__).joinpath("annealer.cpp").read_text(encoding="utf-8")
    try:
        command = [*shlex.split(compiler()), "-std=c++17", "-O2", "-fPIC", "-shared"]
    except GaltonError:
        raise CannotPlace("no C++ compiler was found") from None

    def build(folder: Path) -> Path:
        (folder / "annealer.cpp").write_text(source, encoding="utf-8")
        arguments = [*command, "annealer.cpp", "-o", "annealer.so"]
        if subprocess.run(arguments, cwd=folder, capture_output=True).returncode:
            raise CannotPlace(f"{command[0]} could not compile it")
        return folder / "annealer.so"

    try:
        library = ctypes.CDLL(str(cached("annealer", [*command, source], build)))
    except (GaltonError, OSError) as error:
        raise CannotPlace(str(error)) from None
    pointer, number = ctypes.c_void_p, ctypes.c_int
    library.legalise.argtypes = [pointer]
    library.anneal.argtypes = [pointer, number, number, pointer, ctypes.c_uint64]
    library.anneal.restype = None
    return library


def _records(*columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.transpose(columns), dtype=np.int32)


def anneal(
    library: ctypes.CDLL,
    layout: Layout,
    rough: np.ndarray,
    weights: Weights,
    random: np.random.Generator,
    progress: Callable[[str], None],
) -> np.ndarray:
    """The column, row and first LUT of each group, starting from the `rough` columns and rows."""
    groups, wires = layout.groups, layout.wires
    # Wires between the same two tiles of the same two groups count as one.
    at_drivers = wires.driver, wires.sink, wires.column_offset
    at_sinks = wires.sink, wires.driver, -wires.column_offset
    both = np.hstack([at_drivers, at_sinks])
    (owner, other, offset), end_of = np.unique(both, axis=1, return_inverse=True)
    first_end = np.searchsorted(owner, np.arange(len(groups) + 1))
    (order,) = np.nonzero(groups.kind != Kind.FIXED)
    # Large groups are the hardest to fit, so they choose first.
    sizes = np.diff(groups.first_part)[order]
    order = order[np.lexsort([random.random(len(order)), -sizes])].astype(np.int32)
    places = np.zeros((len(groups), 3), dtype=np.int16)
    places[:, :2] = np.rint(rough.T)
    ends = _records(other, offset, np.zeros_like(other))
    # One more group marks where the last one's parts and ends stop.
    kinds, loose = np.append(groups.kind, 0), np.append(groups.loose, 0)
    held = [
        np.ascontiguousarray(layout.tiles.T, dtype=np.uint8),
        _records(kinds, loose, groups.first_part, first_end),
        _records(groups.part_column, groups.part_slot, groups.part_enable),
        ends,
        places,
        order,
    ]
    arrays = ctypes.byref(_Arrays(*layout.tiles.shape, len(order), *(a.ctypes.data for a in held)))
    if not library.legalise(arrays):
        raise CannotPlace("it found no room for some of the logic")
    # Neighbours in turn keep the processor's cache warm.
    order[:] = order[np.lexsort([places[order, 0], places[order, 1] // 8])]

    exponential = -np.log((np.arange(_ALLOWANCES) + 0.5) / _ALLOWANCES)
    best, best_ns = places.copy(), np.inf
    temperatures = np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, _ROUNDS)
    for done, temperature in enumerate(temperatures):
        weights.update(places.T[:2].astype(np.int32))
        if done >= (1 - _CANDIDATES) * _ROUNDS and weights.period_ns < best_ns:
            best, best_ns = places.copy(), weights.period_ns
        progress(f"annealing, {done / _ROUNDS:.0%} done, about {1000 / weights.period_ns:.0f} MHz")
        ends[:, 2] = np.rint(_UNIT * np.bincount(end_of.ravel(), np.tile(weights.values, 2)))
        allowances = np.rint(_UNIT * temperature * exponential).astype(np.int32)
        seed = int(random.integers(1 << 63))
        library.anneal(arrays, _SWEEPS, round(_UNIT * _CROWDING), allowances.ctypes.data, seed)
    return best.T
