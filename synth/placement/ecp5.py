"""The LFE5U-85F, and a netlist that nextpnr has packed for it, as Galton's placer sees them.

The rules for a tile are those of nextpnr's `slices_compatible`, which checks the result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from galton.synth.placement.layout import LUTS_PER_TILE, CannotPlace, Groups, Kind, Layout, Wires
from galton.synth.placement.timing import NO_WIRE, TimingGraph

DEVICE = "LFE5U-85F"
_COLUMNS, _ROWS, _RIM = 127, 96, 2
_MULTIPLIER_ROWS, _BLOCK_RAM_ROWS = (10, 34, 58), (22, 46, 70, 82)
#: Hard blocks stand in sets of four, which start at these columns.
_SETS = (*range(4, 59, 9), *range(69, 115, 9))
_MULTIPLIERS = {first + step: f"MULT18_{step}" for first in _SETS for step in (0, 1, 4, 5)}
_BLOCK_RAMS = {first + 2 * number: f"EBR{number}" for first in _SETS for number in range(4)}
_HARD = {"MULT18X18D": Kind.MULTIPLIER, "DP16KD": Kind.BLOCK_RAM}

# Delays in ns, from nextpnr's SDF of a routed design in speed grade 6. A wire's is the median for
# its length in tiles, and a hard block's include the longer way to its pins.
_WIRE = {0: 0.65, 1: 0.88, 2: 1.0, 4: 1.2, 8: 1.45, 40: 3.2, _COLUMNS + _ROWS: 13.3}
_CLOCK_TO_OUTPUT = {"TRELLIS_FF": 0.53, "MULT18X18D": 0.9, "DP16KD": 1.25}
_SET_UP = {"TRELLIS_FF": -0.1, "TRELLIS_RAMW": 0.08, "MULT18X18D": 0.25, "DP16KD": 0.45}
_WRITE_ENABLE_SET_UP, _LUT_TO_FLIP_FLOP = 0.39, 0.13
_THROUGH_LUT = {"F": 0.24, "FCO": 0.45}
_THROUGH_CARRY = {"F": 0.42, "FCO": 0.036}

#: Pins that a wire of their own reaches, or the clock network.
_DEDICATED = {"FCI", "DI"}
_UNTIMED = {"CLK", "CLK0", "CLKA", "CLKB", "WCK", "WD", "WAD0", "WAD1", "WAD2", "WAD3"}
#: A LUT RAM's write port takes the third slice, whose flip-flops are then of no use.
_WRITE_PORT_SLOTS = (LUTS_PER_TILE + 4, LUTS_PER_TILE + 5)
_LUT_RAM_LUTS = (*(f"$DPRAM_COMB{n}" for n in range(4)), "$RAMW_BLOCK0", "$RAMW_BLOCK1")
_WRITE_PORT = "$RAMW_SLICE"


def _tiles() -> np.ndarray:
    tiles = np.full((_COLUMNS, _ROWS), Kind.FIXED, dtype=np.uint8)
    tiles[_RIM:-_RIM, _RIM:-_RIM] = Kind.LOGIC
    tiles[:, [*_MULTIPLIER_ROWS, *_BLOCK_RAM_ROWS]] = Kind.FIXED
    tiles[np.ix_(list(_MULTIPLIERS), _MULTIPLIER_ROWS)] = Kind.MULTIPLIER
    tiles[np.ix_(list(_BLOCK_RAMS), _BLOCK_RAM_ROWS)] = Kind.BLOCK_RAM
    return tiles


@dataclass(eq=False)
class _Cell:
    name: str
    type: str
    parameters: Mapping[str, str]
    #: The site that nextpnr has given it already.
    site: str | None
    inputs: dict[str, int]
    outputs: dict[str, int]
    #: Its group, and its tile and slot within that.
    group: int = -1
    column: int = 0
    slot: int = 0


def _cell(name: str, fields: Mapping[str, Any]) -> _Cell:
    pins: dict[str, dict[str, int]] = defaultdict(dict)
    for pin, bits in fields["connections"].items():
        if bits:
            pins[fields["port_directions"][pin]][pin] = bits[0]
    attributes = fields["attributes"]
    site = attributes.get("BEL") or attributes.get("NEXTPNR_BEL")
    return _Cell(name, fields["type"], fields["parameters"], site, pins["input"], pins["output"])


class Ecp5Design:
    """The `layout` and `timing` of the cells of a packed netlist."""

    def __init__(self, cells: Mapping[str, Any]) -> None:
        self._cells = {name: _cell(name, cells[name]) for name in sorted(cells)}
        self._check()
        self._drivers = {net: c for c in self._cells.values() for net in c.outputs.values()}
        groups = self._groups()
        wires, self.timing = self._connections()
        self.layout = Layout(_tiles(), groups, wires)

    def _check(self) -> None:
        flip_flops = [cell for cell in self._cells.values() if cell.type == "TRELLIS_FF"]
        if len({(cell.inputs.get("CLK"), cell.parameters["CLKMUX"]) for cell in flip_flops}) > 1:
            raise CannotPlace("the design has more than one clock")
        if any("LSR" in cell.inputs for cell in flip_flops):
            raise CannotPlace("the design uses the flip-flops' own reset")
        for cell in self._cells.values():
            if "OFX" in cell.outputs:
                raise CannotPlace("the design has tables that are wider than a LUT")
            if not (cell.site or cell.type in _SET_UP or cell.type == "TRELLIS_COMB"):
                raise CannotPlace(f"the design has a {cell.type}")

    def _members(self) -> Iterator[list[_Cell]]:
        """The cells of each group in the order of their LUTs, without their flip-flops."""
        carried = {c.inputs["FCI"]: c for c in self._cells.values() if "FCI" in c.inputs}
        for cell in self._cells.values():
            mode = cell.parameters.get("MODE")
            if cell.type == "TRELLIS_RAMW":
                stem = cell.name.removesuffix(_WRITE_PORT)
                yield [*(self._cells[stem + end] for end in _LUT_RAM_LUTS), cell]
            elif mode == "CCU2" and "FCI" not in cell.inputs:
                chain = [cell]
                while follower := carried.get(chain[-1].outputs.get("FCO", -1)):
                    chain.append(follower)
                yield chain
            elif mode not in ("CCU2", "DPRAM", "RAMW_BLOCK") and "DI" not in cell.inputs:
                yield [cell]

    def _groups(self) -> Groups:
        paired = {c.inputs["DI"]: c for c in self._cells.values() if "DI" in c.inputs}
        enables: dict[object, int] = {}
        heads: list[tuple[int, ...]] = []
        parts = []

        def add(cell: _Cell, column: int, slot: int) -> None:
            cell.group, cell.column, cell.slot = len(heads), column, slot
            key = cell.inputs.get("CE"), cell.parameters.get("CEMUX"), cell.parameters.get("GSR")
            parts.append((column, slot, enables.setdefault(key, len(enables))))

        for members in self._members():
            first_part, leader = len(parts), members[0]
            for index, cell in enumerate(members):
                column, lut = divmod(index, LUTS_PER_TILE)
                if cell.type == "TRELLIS_RAMW":
                    for slot in _WRITE_PORT_SLOTS:
                        add(cell, column, slot)
                    continue
                add(cell, column, lut + LUTS_PER_TILE * (cell.type == "TRELLIS_FF"))
                if flip_flop := paired.get(cell.outputs.get("F", -1)):
                    add(flip_flop, column, lut + LUTS_PER_TILE)
            kind = Kind.FIXED if leader.site else _HARD.get(leader.type, Kind.LOGIC)
            at = [int(text[1:]) for text in (leader.site or "X0/Y0").split("/")[:2]]
            heads.append((kind, kind == Kind.LOGIC and len(members) == 1, *at, first_part))
        if lost := [cell.name for cell in self._cells.values() if cell.group < 0]:
            raise CannotPlace(f"the cell {lost[0]} fits no pattern")
        kinds, loose, *fixed_at, first_parts = np.array(heads).T
        firsts = np.append(first_parts, len(parts))
        return Groups(kinds, loose, np.array(fixed_at), firsts, *np.array(parts).T)

    def _connections(self) -> tuple[Wires, TimingGraph]:
        node = {net: number for number, net in enumerate(self._drivers)}
        launch = [_CLOCK_TO_OUTPUT.get(cell.type, -np.inf) for cell in self._drivers.values()]
        #: For each net and tile that it reaches: the wire's number, and its ends.
        wires: dict[tuple[int, int, int], tuple[int, int, int, int]] = {}
        arcs = []
        for cell in self._cells.values():
            for pin, net in cell.inputs.items():
                if pin in _UNTIMED or net not in node:
                    continue
                driver, wire, extra = self._drivers[net], NO_WIRE, 0.0
                if driver.group != cell.group:
                    ends = len(wires), driver.group, cell.group, cell.column - driver.column
                    wire = wires.setdefault((node[net], cell.group, cell.column), ends)[0]
                elif pin not in _DEDICATED:
                    extra = _WIRE[0]
                for output, delay in _arcs(cell, pin):
                    arcs.append((node[net], node.get(output, len(node)), wire, delay + extra))
        nets = np.array([net for net, *_ in wires])
        _, drivers, sinks, offsets = np.array(list(wires.values())).T
        # A tree to n sinks is about the root of n times as long as one wire.
        shares = np.bincount(nets)[nets] ** -0.5
        *whole, delays = np.array(arcs).T
        arc_from, arc_to, arc_wire = np.array(whole, dtype=np.intp)
        by_length = np.interp(np.arange(max(_WIRE)), list(_WIRE), list(_WIRE.values()))
        timing = TimingGraph(
            np.append(launch, -np.inf), arc_from, arc_to, delays, arc_wire, by_length
        )
        return Wires(drivers, sinks, offsets, shares), timing

    def sites(self, places: np.ndarray) -> dict[str, str]:
        """nextpnr's name for the site of each cell, from each group's column, row and first LUT."""
        sites, of_group = {}, places.T.tolist()
        for cell in self._cells.values():
            if cell.site:
                continue
            column, row, turn = of_group[cell.group]
            letter, half = divmod((cell.slot + turn) % LUTS_PER_TILE, 2)
            if cell.type in _HARD:
                name = (_BLOCK_RAMS if cell.type == "DP16KD" else _MULTIPLIERS)[column]
            else:
                part = {"TRELLIS_COMB": f"K{half}", "TRELLIS_FF": f"FF{half}"}
                name = f"SLICE{'ABCD'[letter]}.{part.get(cell.type, 'RAMW')}"
            sites[cell.name] = f"X{column + cell.column}/Y{row}/{name}"
        return sites


def _arcs(cell: _Cell, pin: str) -> list[tuple[int, float]]:
    """The nets that follow an input, and after how long. Where a path ends, the net is -1."""
    if pin == "DI":
        return [(-1, _LUT_TO_FLIP_FLOP)]
    if pin == "WRE":
        return [(-1, _WRITE_ENABLE_SET_UP)]
    if cell.type == "TRELLIS_COMB":
        delays = _THROUGH_CARRY if pin == "FCI" else _THROUGH_LUT
        return [(net, delays[output]) for output, net in cell.outputs.items()]
    return [(-1, _SET_UP[cell.type])] if cell.type in _SET_UP else []
