"""A core: a datapath on some number of lanes. One core is one compile, and one bitstream."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

from galton.scheme.compiler.datapath import Datapath
from galton.scheme.compiler.latency import block_ram_words
from galton.scheme.compiler.memories import Memories, RowFormat
from galton.scheme.compiler.path_units import PathUnits, path_units
from galton.scheme.compiler.pipelining import fewest_slots
from galton.scheme.compiler.program import Program, width_of
from galton.scheme.errors import InputError
from galton.scheme.interface.job import Job
from galton.scheme.interface.registers import (
    BANK_BITS,
    MAP_VERSION,
    PARAMETER_BASE,
    TABLE_BASE,
    Register,
)
from galton.scheme.laws.lfsr import MAX_SAMPLERS
from galton.scheme.laws.tables import binomial_table, index_bits_for
from galton.scheme.trace.grid import MAX_INTERVALS

MAX_LANES = 64
#: Smaller cores are for small devices, which have no RAM to spare for a store of jump tables.
_FEWEST_LANES_WITH_STORE = 4
#: The sequencer needs a round of this many clocks to fetch the next row.
_FEWEST_DATED_SLOTS = 6
_MOST_DRAINING_CYCLES = 4096


@dataclass(frozen=True)
class RamShape:
    width: int
    depth: int
    ports: int


@dataclass(frozen=True)
class Inventory:
    """The hard blocks that a core is made of."""

    multipliers: int
    rams: tuple[RamShape, ...]


@dataclass(frozen=True)
class Core:
    """Lanes come in pairs, which share a coarse unit and the two ports of each table.

    Sample `(batch * slots + slot) * lanes + lane` takes its `step`-th increments from word
    `(batch * path_steps + step) * slots + slot` of each of that lane's samplers.
    """

    datapath: Datapath
    lanes: int

    def __post_init__(self) -> None:
        if not 1 <= self.lanes <= MAX_LANES:
            raise InputError(f"lanes must be 1 to {MAX_LANES}, not {self.lanes}")
        most = min(MAX_LANES, MAX_SAMPLERS // max(len(self.datapath.samplers), 1))
        if self.lanes > most:
            raise InputError(f"this problem has random streams for {most} lanes, not {self.lanes}")

    def with_lanes(self, lanes: int) -> Core:
        return replace(self, lanes=lanes)

    @property
    def top_level(self) -> int:
        return self.datapath.top_level

    @property
    def operand_bits(self) -> int:
        return self.datapath.operand_bits

    @cached_property
    def slots(self) -> int:
        """Paths interleaved in each lane."""
        return max(fewest_slots(self.datapath.path), _FEWEST_DATED_SLOTS * self.datapath.dated)

    @cached_property
    def units(self) -> PathUnits:
        return path_units(self.datapath)

    @property
    def batch_size(self) -> int:
        return self.slots * self.lanes

    @cached_property
    def design_hash(self) -> int:
        text = f"{MAP_VERSION} {self.datapath.digest} {self.lanes} {self.slots}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")

    @cached_property
    def _registers(self) -> tuple[dict[int, tuple[Register, Register]], list[Register]]:
        address = PARAMETER_BASE

        def allot(name: str, low: int, high: int, doc: str) -> Register:
            nonlocal address
            register = Register(f"p_{name}", address, width_of(low, high), "w", doc, low < 0)
            address += register.words
            return register

        settings = {}
        for number, s in enumerate(self.datapath.settings):
            if s.by_interval:
                continue
            if s.per_path:
                fine = allot(f"{s.name}_fine", s.low, s.high, "Parameter of the fine path.")
                coarse = allot(f"{s.name}_coarse", s.low, s.high, "Parameter of the coarse path.")
            else:
                fine = coarse = allot(s.name, s.low, s.high, "Parameter of both paths.")
            settings[number] = fine, coarse
        doc = "Increment for each unit of binomial magnitude."
        terms = [allot(term.name, term.low, term.high, doc) for term in self.datapath.terms]
        return settings, terms

    @property
    def setting_registers(self) -> dict[int, tuple[Register, Register]]:
        """By a setting's number, the register of the fine path and that of the coarse path."""
        return self._registers[0]

    @property
    def term_registers(self) -> list[Register]:
        return self._registers[1]

    @property
    def parameter_registers(self) -> list[Register]:
        """Every register of this core's own, by address."""
        pairs = self.setting_registers.values()
        settings = dict.fromkeys(register for pair in pairs for register in pair)
        return [*settings, *self.term_registers]

    @property
    def table_windows(self) -> list[range]:
        """The addresses of each loaded sampler's table, or of that table's bank 0."""
        loaded = [sampler for sampler in self.datapath.samplers if sampler.loaded]
        starts = (TABLE_BASE * (1 + number) for number in range(len(loaded)))
        return [range(a, a + (1 << s.index_bits)) for a, s in zip(starts, loaded, strict=True)]

    @cached_property
    def stored_samplers(self) -> list[int]:
        """The samplers whose tables of several levels can wait on the chip, in its store."""
        if self.lanes < _FEWEST_LANES_WITH_STORE or self.datapath.dated:
            return []
        return [n for n, sampler in enumerate(self.datapath.samplers) if sampler.kind == "jumps"]

    @cached_property
    def row(self) -> RowFormat:
        return RowFormat(self.datapath)

    @cached_property
    def memories(self) -> Memories:
        return Memories(self.datapath)

    def stepping_cycles(self, job: Job) -> int:
        """The clocks on which the lanes take `job`'s steps."""
        return -(-job.samples // self.batch_size) * self.slots * job.path_steps

    def most_cycles(self, job: Job) -> int:
        """A bound on the clocks from `job`'s start to its end, with loading and draining."""
        path = self.datapath
        seeding = 128 * (1 + len(path.samplers) * self.lanes)
        filling = 1 + len(path.terms) << index_bits_for(self.top_level)
        copying = sum(1 << path.samplers[number].index_bits for number in self.stored_samplers)
        return self.stepping_cycles(job) + seeding + filling + copying + _MOST_DRAINING_CYCLES

    def inventory(self) -> Inventory:
        path = self.datapath
        depth = 1 << index_bits_for(self.top_level)
        tables = [binomial_table(j, self.top_level) for j in range(self.top_level + 1)]
        rams = [RamShape(32, 256 + sum(len(table.words) for table in tables), 1)]
        rams += [RamShape(bits, MAX_INTERVALS, 1) for bits in self.row.word_bits]
        stored = (path.samplers[number] for number in self.stored_samplers)
        rams += [RamShape(32, 1 << BANK_BITS + sampler.index_bits, 1) for sampler in stored]
        programs: list[Program] = []
        for first in range(0, self.lanes, 2):
            lanes = min(2, self.lanes - first)
            programs += [path.mix, *self.units.of_lane] * lanes + [path.couple, self.units.coarse]
            for sampler in path.samplers:
                if sampler.kind != "raw":
                    width = 31 if sampler.kind == "binomial" else 32
                    rams.append(RamShape(width, sampler.banks << sampler.index_bits, lanes))
            rams += [RamShape(width_of(t.low, t.high), depth, lanes) for t in path.terms]
        nodes = [node for program in programs for node in program.nodes]
        rams += [RamShape(n.width, block_ram_words(n), 1) for n in nodes if block_ram_words(n)]
        return Inventory(
            multipliers=self.lanes + sum(node.op == "mul" for node in nodes),
            rams=tuple(rams),
        )
