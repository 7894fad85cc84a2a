"""A netlist with each cell replaced by the gates of its model, run by netlist.cpp."""

from __future__ import annotations

import ctypes
import shlex
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from galton.scheme.cache import cached, compiler
from galton.scheme.errors import GaltonError
from galton.sim.netlist.cells import Behaviour, Memory, behaviours, net_number
from galton.sim.netlist.models import Cell, modelled
from galton.sim.netlist.reader import Netlist


@cache
def _library() -> ctypes.CDLL:
    source = Path(__file__).with_name("netlist.cpp")
    command = [*shlex.split(compiler()), "-std=c++17", "-O2", "-shared", "-fPIC"]

    def build(folder: Path) -> Path:
        made = folder / "netlist.so"
        done = subprocess.run([*command, str(source), "-o", str(made)], capture_output=True)
        if done.returncode:
            raise GaltonError(f"the netlist simulator did not compile:\n{done.stderr.decode()}")
        return made

    library = ctypes.CDLL(str(cached("gates", [*command, source.read_text()], build)))
    library.circuit_create.restype = ctypes.c_void_p
    return library


def _place(
    cells: list[Cell], kinds: list[Behaviour], nets: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """For each cell, the net that each of its own nets becomes; and what each net is wired to."""
    places: list[np.ndarray] = []
    wires: list[tuple[int, int]] = []
    for cell, kind in zip(cells, kinds, strict=True):
        place = np.arange(nets, nets + kind.nets, dtype=np.int32)
        nets += kind.nets
        place[:2] = 0, 1
        for name, own in kind.inputs.items():
            # An open input is low.
            place[own] = [*map(net_number, cell.pins.get(name, ())), *[0] * len(own)][: len(own)]
        for name, own in kind.outputs.items():
            wires += zip(map(net_number, cell.pins.get(name, ())), place[own], strict=False)
        places.append(place)
    driven = [net for net, _ in wires]
    if len({0, 1, *driven}) != len(driven) + 2:
        raise GaltonError("the netlist has a net with two drivers")
    source = np.arange(nets, dtype=np.int32)
    source[driven] = [driver for _, driver in wires]
    # A model may pass an input straight on, so follow each wire to its end.
    for _ in range(nets.bit_length()):
        source = source[source]
    return [source[place] for place in places], source


def _ticking(nets: np.ndarray, clock: int) -> np.ndarray:
    """Which of `nets` are the clock. The others must be constants."""
    if not np.isin(nets, (0, 1, clock)).all():
        raise GaltonError("the netlist cannot be simulated: it has a second clock")
    return nets == clock


class GateSimulator:
    """Two-state and clock by clock, from the values that configuration gives."""

    def __init__(self, netlist: Netlist, family: str, clock: str) -> None:
        cells = [modelled(cell) for cell in netlist.cells]
        kinds = behaviours(cells, family)
        users = [netlist.inputs, netlist.outputs, *(cell.pins for cell in cells)]
        last = max(net_number(bit) for pins in users for bits in pins.values() for bit in bits)
        places, source = _place(cells, kinds, last + 1)
        self._inputs, self._outputs = (
            {name: source[[net_number(bit) for bit in bits]] for name, bits in ports.items()}
            for ports in (netlist.inputs, netlist.outputs)
        )
        self._library = _library()
        self._circuit = ctypes.c_void_p(self._library.circuit_create())
        try:
            clock_net = int(self._inputs[clock][0])
            for cell, kind, place in zip(cells, kinds, places, strict=True):
                for memory in kind.memories:
                    self._add_memory(memory, cell.contents, place, clock_net)
            self._add_logic(kinds, places, len(source), clock_net)
        except BaseException:
            self.close()
            raise

    def _add_memory(self, memory: Memory, contents: int, place: np.ndarray, clock: int) -> None:
        contents, width = contents or memory.contents, memory.width
        words = [(contents >> width * i) & (2**width - 1) for i in range(memory.size)]
        self._library.circuit_add_memory(
            self._circuit, np.array(words, np.uint64).ctypes, len(words)
        )
        for port in memory.ports:
            if port.clock is None or _ticking(place[port.clock], clock):
                sizes = port.address_bits, width, int(port.clock is not None)
                self._library.circuit_add_port(self._circuit, place[port.nets].ctypes, *sizes)

    def _add_logic(
        self, kinds: list[Behaviour], places: list[np.ndarray], nets: int, clock: int
    ) -> None:
        def joined(tables: list[np.ndarray]) -> np.ndarray:
            rows = np.concatenate(tables)
            rows[:, :4] = np.concatenate([p[t[:, :4]] for p, t in zip(places, tables, strict=True)])
            return rows

        gates, flops = joined([k.gates for k in kinds]), joined([k.flops for k in kinds])
        if flops[:, 3].any():
            raise GaltonError("the netlist cannot be simulated: it uses an asynchronous reset")
        # A flip-flop whose clock is tied holds its first value.
        flops[:, 1] = np.where(_ticking(flops[:, 2], clock), flops[:, 1], flops[:, 0])
        flops[:, 2] = 0
        tables = gates.ctypes, len(gates), flops.ctypes, len(flops)
        if not self._library.circuit_finish(self._circuit, nets, *tables):
            raise GaltonError("the netlist has a combinational loop")

    def run(self, **inputs: np.ndarray) -> dict[str, np.ndarray]:
        """Each output before each clock edge, given a value of some inputs for each.

        Ports are unsigned and up to 63 bits wide. Inputs left out keep their values.
        """
        driven = np.concatenate([self._inputs[name] for name in inputs])
        watched = np.concatenate(list(self._outputs.values()))
        bits = [x[:, None] >> np.arange(len(self._inputs[name])) & 1 for name, x in inputs.items()]
        given = np.ascontiguousarray(np.concatenate(bits, axis=1), np.uint8)
        seen = np.empty((len(given), len(watched)), np.uint8)
        self._library.circuit_run(
            self._circuit,
            len(given),
            *(driven.ctypes, len(driven), given.ctypes),
            *(watched.ctypes, len(watched), seen.ctypes),
        )
        ends = np.cumsum([len(nets) for nets in self._outputs.values()])
        ports = zip(self._outputs, np.split(seen, ends[:-1], axis=1), strict=True)
        return {name: port @ (1 << np.arange(port.shape[1])) for name, port in ports}

    def close(self) -> None:
        self._library.circuit_destroy(self._circuit)
        self._circuit = ctypes.c_void_p()
