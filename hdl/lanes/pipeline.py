"""The pipeline generator: any integer program as gateware, with its delays balanced."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from galton.hdl.blocks.delay import taps
from galton.hdl.blocks.primitives import Primitives
from galton.hdl.lanes.operators import logic, shape_of
from galton.scheme.compiler.latency import block_ram_words, latency, lut_levels
from galton.scheme.compiler.pipelining import Read, timing_of
from galton.scheme.compiler.program import Node, Program

_PORTS = ("input", "row", "register")


class Pipeline(wiring.Component):
    """Runs `program` once a clock; a `state` is what was carried `loop` clocks earlier.

    The ports are `input_<n>`, `row_<n>` and `register_<n>` for those that the program reads, and
    `output_<n>`, each as wide as its node's bounds. All outputs come `latency` clocks after the
    inputs and rows, of which input 0 alone comes `notice` clocks early. Registers must have been
    still for `settling` clocks. While `write_<n>` is high, uploaded table n stores `write_word` at
    `write_index`.
    """

    write_index: Signal
    write_word: Signal

    def __init__(
        self, program: Program, loop: int, primitives: Primitives, notice: int = 0
    ) -> None:
        self._program, self._loop, self._primitives = program, loop, primitives
        self._timing = timing_of(program, loop, notice)
        self.latency = self._timing.latency
        nodes = zip(program.nodes, self._timing.ready, strict=True)
        self.settling = sum(latency(node) for node, ready in nodes if ready is None)
        ports = {
            f"{node.op}_{node.value}": In(shape_of(node))
            for node in program.nodes
            if node.op in _PORTS
        }
        for number, index in enumerate(program.outputs):
            ports[f"output_{number}"] = Out(shape_of(program.nodes[index]))
        self.entries = [node for node in program.nodes if node.op == "entry"]
        if self.entries:
            ports |= {f"write_{node.value}": In(1) for node in self.entries}
            ports["write_index"] = In(range(max(2, *(node.size for node in self.entries))))
            ports["write_word"] = In(32)
        super().__init__(ports)

    def attach(
        self, m: Module, inputs: Sequence[Value], settings: Mapping[int, Value]
    ) -> list[Signal]:
        """Drive the ports from the parent `m`, and return the outputs."""
        for node in self._program.nodes:
            if node.op in _PORTS:
                source = inputs[node.value] if node.op == "input" else settings[node.value]
                m.d.comb += getattr(self, f"{node.op}_{node.value}").eq(source)
        return [getattr(self, f"output_{n}") for n in range(len(self._program.outputs))]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        program, reads, waits = self._program, self._timing.reads, self._timing.waits()
        values = [self._value(index, node) for index, node in enumerate(program.nodes)]
        # A light operator's signal is its logic alone. Its delay line gives it a register, unless
        # it goes straight to another light operator or into LUT RAM.
        light = {i for i in range(len(values)) if math.isfinite(lut_levels(program, i))}
        late = self._late_reads(waits, light)
        lines = {}
        for index, clocks in waits.items():
            extra = int(index in light)
            needed = [clock + extra for clock in clocks if clock + extra >= 0]
            slack = [wait + extra for source, wait in late if source == index]
            line = taps(m, values[index], needed, self._primitives, f"n{index}", slack)
            lines[index] = {clock - extra: value for clock, value in line.items()}

        def operands(index: int) -> list[Any]:
            """Each argument's value, or None for one that this node's adder takes in."""
            return [lines[source].get(wait) for source, wait in reads[index]]

        for index, node in enumerate(program.nodes):
            args = operands(index)
            if merged := [place for place, arg in enumerate(args) if arg is None]:
                inner = node.args[merged[0]]
                self._add(
                    m, values[index], args[1 - merged[0]], program.nodes[inner], operands(inner)
                )
            elif args and (index in light or waits[index] != [-1]):
                self._drive(m, node, values[index], args, registered=index not in light)
        for number, (index, wait) in enumerate(self._timing.outputs):
            m.d.comb += getattr(self, f"output_{number}").eq(lines[index][wait])
        return m

    def _late_reads(self, waits: Mapping[int, list[int]], light: set[int]) -> list[Read]:
        """The reads that may come straight from LUT RAM, with no register after it.

        A state goes only to the multiplexer that starts a path afresh, so there is time if that
        multiplexer has a register of its own.
        """
        nodes, late = self._program.nodes, []
        for index, node in enumerate(nodes):
            if node.op == "state":
                (read,) = self._timing.reads[index]
                readers = (i for i, other in enumerate(nodes) if index in other.args)
                registered = all(i not in light or min(waits[i]) == 0 for i in readers)
                if registered and waits[read.node].count(read.wait) == 1:
                    late.append(read)
        return late

    def _add(self, m: Module, total: Signal, addend: Value, inner: Node, args: list[Value]) -> None:
        """`addend` plus `inner` in one carry chain. `inner` sets a sign, or `addend` is a carry."""
        if inner.op == "negate_if":
            m.submodules[f"{total.name}_block"] = negator = self._primitives.negator(len(total))
            m.d.comb += [
                negator.negate.eq(args[0]),
                negator.value.eq(args[1]),
                negator.addend.eq(addend),
            ]
            m.d.sync += total.eq(negator.result)
        else:
            a, b = (Signal(len(total), name=f"{total.name}_{side}") for side in "ab")
            m.d.comb += [a.eq(args[0]), b.eq(args[1])]
            m.d.sync += total.eq((Cat(addend, a) + Cat(addend, b))[1:])

    def _value(self, index: int, node: Node) -> Any:
        if node.op == "const":
            return Const(node.value, shape_of(node))
        if node.op in _PORTS:
            return getattr(self, f"{node.op}_{node.value}")
        return Signal(shape_of(node), name=f"n{index}_{node.op}", reset_less=True)

    def _uploaded(self, m: Module, node: Node, index: Value) -> Value:
        """The word at `index` of an uploaded table, before the node's output register."""
        write = getattr(self, f"write_{node.value}")
        depth = 1 << max(1, (node.size - 1).bit_length())
        if block_ram_words(node):
            m.submodules[f"table{node.value}"] = ram = self._primitives.ram(node.width, depth)
            m.d.comb += [
                ram.write.eq(write),
                ram.write_address.eq(self.write_index),
                ram.write_data.eq(self.write_word),
                ram.address[0].eq(index),
            ]
            return ram.data[0]
        # Left to itself, Yosys may take a block RAM, whose output is too slow without a register.
        style = {} if self._primitives.block_ram_delays else {"ram_style": "distributed"}
        words: Any = memory.Memory(shape=node.width, depth=depth, init=[], attrs=style)
        m.submodules[f"table{node.value}"] = words
        writer, reader = words.write_port(), words.read_port(domain="comb")
        m.d.comb += [
            writer.en.eq(write),
            writer.addr.eq(self.write_index),
            writer.data.eq(self.write_word),
            reader.addr.eq(index),
        ]
        return reader.data

    def _drive(
        self, m: Module, node: Node, value: Signal, args: list[Value], registered: bool
    ) -> None:
        if node.op == "state":
            m.d.comb += value.eq(args[0])
        elif node.op == "mul":
            block = self._primitives.multiplier(args[0].shape(), args[1].shape())
            m.submodules[f"{value.name}_block"] = block
            m.d.comb += [block.a.eq(args[0]), block.b.eq(args[1]), value.eq(block.product)]
        elif node.op == "negate_if":
            negator = self._primitives.negator(node.width)
            m.submodules[f"{value.name}_block"] = negator
            m.d.comb += [negator.negate.eq(args[0]), negator.value.eq(args[1])]
            m.d.sync += value.eq(negator.result)
        elif node.op == "entry":
            m.d.sync += value.eq(self._uploaded(m, node, args[0]))
        elif block_ram_words(node):
            # A full power of two, so that what flows through between jobs reads no unknown.
            words = [word % (1 << node.width) for word in node.table]
            words += [0] * ((1 << len(args[0])) - len(words))
            rom = self._primitives.ram(node.width, len(words), contents=words)
            m.submodules[f"{value.name}_rom"] = rom
            m.d.comb += rom.address[0].eq(args[0])
            m.d.sync += value.eq(rom.data[0])
        else:
            sources = [self._program.nodes[arg] for arg in node.args]
            result = logic(m, node, sources, args)
            m.d["sync" if registered and latency(node) else "comb"] += value.eq(result)
