"""What a core needs of a device, estimated without running a tool."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import astuple, dataclass
from functools import lru_cache
from itertools import pairwise

from galton.scheme.compiler.core import MAX_LANES, Core
from galton.scheme.compiler.latency import (
    LOGIC_TABLE_ENTRIES,
    NARROWEST_RAM_DELAY,
    latency,
    lut_levels,
)
from galton.scheme.compiler.pipelining import START_NOTICE, timing_of
from galton.scheme.compiler.program import Node, Program
from galton.synth.vendors.families import Family


@dataclass(frozen=True)
class Resources:
    """`luts` includes those that serve as adder bits or as RAM."""

    luts: int = 0
    flip_flops: int = 0
    multipliers: int = 0
    block_rams: int = 0

    def __add__(self, other: Resources) -> Resources:
        return Resources(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __mul__(self, count: int) -> Resources:
        return Resources(*(count * amount for amount in astuple(self)))

    def beyond(self, capacity: Resources) -> list[str]:
        """In words, each resource of which this is plainly more than `capacity` has."""
        return [
            f"{'about ' * (doubt > 1)}{need} {name} of {have}"
            for name, need, have, doubt in (
                ("multipliers", self.multipliers, capacity.multipliers, 1),
                ("block RAMs", self.block_rams, capacity.block_rams, 1),
                ("LUTs", self.luts, capacity.luts, _DOUBT),
                ("flip-flops", self.flip_flops, capacity.flip_flops, _DOUBT),
            )
            if need > doubt * have
        ]

    def logic_share(self, capacity: Resources) -> float:
        return max(self.luts / capacity.luts, self.flip_flops / capacity.flip_flops)

    def block_share(self, capacity: Resources) -> float:
        return max(self.multipliers / capacity.multipliers, self.block_rams / capacity.block_rams)


# The calibration. `python -m benchmarks.record` prints the estimate beside what a build used.
#
# Counted in ECP5 netlists: the serial port, registers, loader and accumulators; a pair's end
# of the write chain; a lane's tokens and tally; and an LFSR with its alias sampler.
_CONTROL = Resources(luts=2650, flip_flops=1950, block_rams=1)
_PAIR = Resources(luts=150, flip_flops=160)
_LANE = Resources(luts=60, flip_flops=90)
_SAMPLER = Resources(luts=130, flip_flops=190)
#: Logic is only estimated, so a core this far over is still left for the tools to judge.
_DOUBT = 1.1
#: The shares of the logic, and of the multipliers and block RAMs, that a default build may use.
#: The ECP5's router has stalled with every multiplier in use, and on the small devices nextpnr's
#: placer can stall at three quarters.
_FILL = {"ecp5": (0.82, 0.99), "ice40": (0.6, 0.85), "gowin": (0.6, 0.85)}
#: Beyond this estimated share of the logic, placing or routing may stall.
_CROWDED = {"ecp5": 0.88, "ice40": 0.77, "gowin": 0.77}
#: A row reaches a pair this many clocks before its step's samples reach `mix`.
_SAMPLING_CLOCKS = 8


def _lut_ram_luts(width: int, words: int) -> int:
    """Six LUTs hold 16 words of 4 bits, and each further bank takes a multiplexer."""
    banks = -(-words // 16)
    return 6 * -(-width // 4) * banks + width * (banks - 1)


def _luts(family: Family, node: Node, sources: list[Node]) -> int:
    widest = max((source.width for source in sources), default=0)
    match node.op:
        case "add" | "sub" | "negate_if":
            return (node.width + 3) * latency(node)
        case "select" | "clamp":
            return node.width
        case "less":
            return widest // 4 if any(source.op == "const" for source in sources) else widest + 3
        case "round":
            return 1 + node.value // 3
        case "min" | "max" | "bit_length":
            return 2 * widest
        case "shl_by" | "shr_by":
            return 3 * node.width
        case "entry" if node.size <= LOGIC_TABLE_ENTRIES and family.lut_ram:
            return _lut_ram_luts(node.width, node.size)
        case "lookup" if len(node.table) <= LOGIC_TABLE_ENTRIES:
            return node.width * -(-len(node.table) // 10)
    return 0


def _delay(family: Family, width: int, clocks: int) -> Resources:
    if clocks < family.ram_delay_from or width < NARROWEST_RAM_DELAY:
        return Resources(flip_flops=width * clocks)
    if not family.lut_ram:
        return Resources(luts=10, flip_flops=4, block_rams=family.ram_blocks(width, clocks, 1))
    return Resources(_lut_ram_luts(width, clocks - 1) + 6, width + 4)


@lru_cache(maxsize=32)
def _pipeline(family: Family, program: Program, loop: int, notice: int = 0) -> Resources:
    """The operators' logic and registers, and the delay lines between them."""
    nodes, timing = program.nodes, timing_of(program, loop, notice)
    total = Resources()
    for index, waits in timing.waits().items():
        node = nodes[index]
        light = math.isfinite(lut_levels(program, index))
        if waits == [-1] and not light:
            continue  # Its reader's adder takes it in.
        registered = latency(node) > 0 and node.op != "mul" and not light
        total += Resources(
            _luts(family, node, [nodes[arg] for arg in node.args]), node.width * registered
        )
        for earlier, later in pairwise(sorted({-light, *waits})):
            total += _delay(family, node.width, later - earlier)
    return total


def estimate(family: Family, core: Core) -> Resources:
    """Multipliers and block RAMs are counted. LUTs and flip-flops are good to about a tenth."""
    path, units, slots, inventory = core.datapath, core.units, core.slots, core.inventory()
    lane = _LANE + _SAMPLER * len(path.samplers)
    lane += _pipeline(family, path.mix, 1) + _pipeline(family, units.fine, slots, START_NOTICE)
    if units.payoff is not None:
        handed = sum(units.coarse.nodes[index].width for index in units.coarse.outputs)
        lane += _pipeline(family, units.payoff, 1) + Resources(luts=handed, flip_flops=handed)
        lane += _delay(family, core.operand_bits, slots)

    pair = _PAIR + Resources(flip_flops=sum(s.width << s.per_path for s in path.settings))
    pair += _pipeline(family, path.couple, 1)
    pair += _pipeline(family, units.coarse, 2 * slots, START_NOTICE)
    for width in (path.mix.nodes[index].width for index in path.mix.outputs):
        pair += _delay(family, width, slots)
        if core.lanes > 1:
            pair += Resources(luts=2 * width, flip_flops=width)
    if path.dated:
        # A row waits for its increments in one register a round, as a fine and as a coarse copy.
        rounds = -(-(_SAMPLING_CLOCKS + timing_of(path.mix, 1).latency) // slots)
        pair += Resources(flip_flops=sum(core.row.fields.values()) * (3 * rounds + 4) // 2)

    tables = sum(family.ram_blocks(ram.width, ram.depth, ram.ports) for ram in inventory.rams)
    hard = Resources(multipliers=inventory.multipliers, block_rams=tables)
    return _CONTROL + hard + lane * core.lanes + pair * -(-core.lanes // 2)


def is_crowded(family: Family, core: Core, capacity: Resources) -> bool:
    """Whether the core may fit and yet never be placed and routed."""
    return estimate(family, core).logic_share(capacity) > _CROWDED[family.name]


def filling_lanes(family: Family, core: Core, capacity: Resources) -> int:
    """The most lanes that should still route for a fast clock, and at least one."""
    logic, blocks = _FILL[family.name]

    def too_many(lanes: int) -> bool:
        need = estimate(family, core.with_lanes(lanes))
        return need.logic_share(capacity) > logic or need.block_share(capacity) > blocks

    return max(1, bisect_left(range(1, MAX_LANES + 1), True, key=too_many))
