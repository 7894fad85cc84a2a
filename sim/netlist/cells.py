"""The behaviour of each kind of cell in a netlist, as gates that Yosys makes of its model.

Yosys sees only the models here, never how the cells are joined, so it cannot repeat a mistake
that it made in synthesis.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from galton.scheme.cache import cached
from galton.scheme.errors import GaltonError
from galton.sim.netlist.models import TABLE, Bit, Cell
from galton.sim.netlist.tables import MUX
from galton.synth.flow import tools

_LIBRARIES = {
    "ecp5": "+/lattice/common_sim.vh +/lattice/ccu2c_sim.vh",
    "ice40": "+/ice40/cells_sim.v",
    "gowin": "+/gowin/cells_sim.v",
}

#: Each gate's inputs, and its truth table over them, the first input being the lowest bit.
_GATES = {
    "$_NOT_": ("A", 0b01),
    "$_AND_": ("AB", 0b1000),
    "$_OR_": ("AB", 0b1110),
    "$_XOR_": ("AB", 0b0110),
    "$_XNOR_": ("AB", 0b1001),
    "$_MUX_": ("ABS", MUX),
}


@dataclass(frozen=True)
class MemoryPort:
    #: Its address, its data and, if it writes, an enable for each data bit.
    nets: list[int]
    address_bits: int
    #: None for a port that reads.
    clock: int | None


@dataclass(frozen=True)
class Memory:
    size: int
    width: int
    contents: int
    ports: list[MemoryPort]


@dataclass(frozen=True)
class Behaviour:
    """One kind of cell, on nets of its own. Nets 0 and 1 are the constants."""

    nets: int
    inputs: dict[str, list[int]]
    outputs: dict[str, list[int]]
    #: Rows of output, three inputs and truth table.
    gates: np.ndarray
    #: Rows of output, input, clock, asynchronous reset and initial value.
    flops: np.ndarray
    memories: list[Memory]


def net_number(bit: Bit) -> int:
    """Yosys numbers nets from 2."""
    return bit if isinstance(bit, int) else int(bit == "1")


def behaviours(cells: Sequence[Cell], family: str) -> list[Behaviour]:
    """The behaviour of each of `cells`. Those of one kind and parameters share theirs."""
    from_models = iter(_lowered([cell for cell in cells if cell.kind != TABLE], family))
    return [
        _table(cell.parameters["BITS"], len(cell.pins["I"]))
        if cell.kind == TABLE
        else next(from_models)
        for cell in cells
    ]


@cache
def _table(bits: int, inputs: int) -> Behaviour:
    """A gate has three inputs, so a fourth chooses between two of them."""
    gates = [[6, 2, 3, 4, bits]]
    if inputs > 3:
        gates = [[7, 2, 3, 4, bits & 0xFF], [8, 2, 3, 4, bits >> 8], [6, 7, 8, 5, MUX]]
    no_flops = np.empty((0, 5), np.int32)
    return Behaviour(9, {"I": [2, 3, 4, 5]}, {"O": [6]}, np.array(gates, np.int32), no_flops, [])


def _lowered(cells: Sequence[Cell], family: str) -> list[Behaviour]:
    headers = [_header(cell) for cell in cells]
    distinct = sorted(set(headers))
    instances = "".join(f"  {header} v{number} ();\n" for number, header in enumerate(distinct))
    folder = resources.files("galton.synth.vendors") / "models"
    models = [(folder / f"{name}.v").read_text(encoding="utf-8") for name in ("common", family)]
    source = "\n".join([*models, f"module variants;\n{instances}endmodule\n"])
    script = [
        f"read_verilog -defer -sv -DNO_INCLUDES {_LIBRARIES[family]} variants.v",
        "hierarchy -check -top variants",
        "setattr -set keep 1 -set keep_hierarchy 1 variants/c:*",
        "proc -norom; flatten -noscopeinfo; memory_collect; opt_expr -fine; opt_clean; wreduce",
        "techmap; setundef -zero; opt_expr -fine -mux_bool; opt_merge; opt_clean -purge",
        "write_json variants.json",
    ]

    def lower(scratch: Path) -> Path:
        (scratch / "variants.v").write_text(source, encoding="utf-8")
        tools.run_yosys(script, scratch, "variants")
        return scratch / "variants.json"

    lowered = cached("cells", [tools.version("yosys"), source, *script], lower)
    modules = json.loads(lowered.read_bytes())["modules"]
    kinds = modules["variants"]["cells"]
    known = {
        header: _behaviour(header.split()[0], modules[kinds[f"v{number}"]["type"]])
        for number, header in enumerate(distinct)
    }
    return [known[header] for header in headers]


def _header(cell: Cell) -> str:
    settings = ", ".join(
        f".{name}({cell.widths[name]}'h{value:x})" if name in cell.widths else f'.{name}("{value}")'
        for name, value in cell.parameters.items()
    )
    return f"{cell.kind} #({settings})" if settings else cell.kind


def _behaviour(kind: str, module: dict[str, Any]) -> Behaviour:
    numbers: dict[Bit, int] = {0: 0, 1: 1}

    def nets(bits: list[Bit]) -> list[int]:
        return [numbers.setdefault(net_number(bit), len(numbers)) for bit in bits]

    def ports(direction: str) -> dict[str, list[int]]:
        return {
            n: nets(p["bits"]) for n, p in module["ports"].items() if p["direction"] == direction
        }

    starts_high = {
        bit
        for wire in module["netnames"].values()
        for bit, level in zip(wire["bits"], wire["attributes"].get("init", "")[::-1], strict=False)
        if level == "1"
    }
    gates, flops, memories = [], [], []
    for cell in module["cells"].values():
        pins = {name: nets(bits) for name, bits in cell["connections"].items()}
        if cell["type"] in _GATES:
            names, table = _GATES[cell["type"]]
            gates.append([*pins["Y"], *(pins[n][0] for n in names), *[0] * (3 - len(names)), table])
        elif cell["type"] in ("$_DFF_P_", "$_DFF_PP0_", "$_DFF_PP1_"):
            high = cell["connections"]["Q"][0] in starts_high
            flops.append([*pins["Q"], *pins["D"], *pins["C"], *pins.get("R", [0]), high])
        elif cell["type"] == "$mem_v2" and "0" not in cell["parameters"]["WR_CLK_POLARITY"]:
            memories.append(_memory(cell["parameters"], pins))
        else:
            raise GaltonError(
                f"the netlist cannot be simulated: a {kind} in it is set to hold a {cell['type']}, "
                "and only logic on the rising edge is modelled"
            )
    inputs, outputs = ports("input"), ports("output")
    rows = (np.array(table, np.int32).reshape(-1, 5) for table in (gates, flops))
    return Behaviour(len(numbers), inputs, outputs, next(rows), next(rows), memories)


def _memory(parameters: dict[str, str], pins: dict[str, list[int]]) -> Memory:
    size, width, address_bits = (int(parameters[name], 2) for name in ("SIZE", "WIDTH", "ABITS"))
    contents = int(parameters["INIT"].replace("x", "0"), 2)

    def port(side: str, number: int, clock: int | None) -> MemoryPort:
        fields = {"ADDR": address_bits, "DATA": width} | ({} if clock is None else {"EN": width})
        nets = [net for f, n in fields.items() for net in pins[f"{side}_{f}"][number * n :][:n]]
        return MemoryPort(nets, address_bits, clock)

    reads = [port("RD", number, None) for number in range(len(pins["RD_CLK"]))]
    writes = [port("WR", number, clock) for number, clock in enumerate(pins["WR_CLK"])]
    return Memory(size, width, contents, reads + writes)
