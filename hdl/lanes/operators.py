"""The logic behind each operator of an integer program, before its output register."""

from __future__ import annotations

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value

from galton.scheme.compiler.program import Node


def shape_of(node: Node) -> Shape:
    return Shape(node.width, node.signed)


def _carried_less(a: Value, b: Value) -> Value:
    """`a < b` in one carry chain. Yosys's signed comparison taps a carry, which cuts it in two."""
    return (a - b)[-1] if a.shape().signed or b.shape().signed else a < b


def below(x: Value, limit: int) -> Value:
    """`x < limit`, ignoring the low bits that cannot matter, so that round limits are cheap."""
    if limit == 0:
        return x[-1] if x.shape().signed else Const(0)
    zeros = (limit & -limit).bit_length() - 1
    top, limit = x.shift_right(zeros), limit >> zeros
    runs = (abs(limit) ^ abs(limit) >> 1).bit_count()
    if len(top) > 12 and runs > 4:
        return _carried_less(top, Const(limit))
    # A comparison would take a carry chain, where a few LUTs will do.
    if top.shape().signed:
        top, limit = Cat(top[:-1], ~top[-1]), limit + (1 << (len(top) - 1))
    if not 0 < limit < 1 << len(top):
        return Const(limit > 0, 1)
    result: Value = Const(0)
    for bit in range(len(top)):
        result = ~top[bit] | result if limit >> bit & 1 else ~top[bit] & result
    return result


def _less(a: Value, b: Value) -> Value:
    if isinstance(b, Const):
        return below(a, b.value)
    if isinstance(a, Const):
        return ~below(b, a.value + 1)
    return _carried_less(a, b)


def _at_most(x: Value, high: int) -> Value:
    """`min(x, high)`. Just under a power of two, only the last bits need the whole comparison."""
    exact = Mux(below(x, high + 1), x, high)
    if high <= 0:
        return exact
    ones = (1 << high.bit_length()) - 1
    last_bits = (ones ^ high).bit_length()
    capped = Mux(below(x, ones + 1), x, ones)
    return capped.shift_right(last_bits).shift_left(last_bits) | exact & ((1 << last_bits) - 1)


def _highest_one(m: Module, x: Value) -> Value:
    """Its place in `x`, by halves: synthesis would leave a priority chain ten LUTs deep."""
    if len(x) <= 2:
        return x[1:]
    bits = (len(x) - 1).bit_length()
    low, high = x[: 1 << bits - 1], x[1 << bits - 1 :]
    place = Signal(bits)
    m.d.comb += [
        place[-1].eq(high.any()),
        place[:-1].eq(Mux(high.any(), _highest_one(m, high), _highest_one(m, low))),
    ]
    return place


def _logic_table(m: Module, index: Value, node: Node) -> Value:
    entry = Signal(shape_of(node))
    with m.Switch(index):
        for place, word in enumerate(node.table):
            with m.Case(place):
                m.d.comb += entry.eq(word)
    return entry


def logic(m: Module, node: Node, sources: Sequence[Node], args: Sequence[Value]) -> Value:
    """`node` as a function of `args`, which are the values of the nodes `sources`."""
    x, y = args[0], args[-1]
    match node.op:
        case "add":
            return x | y if node.value else x + y
        case "sub":
            return x - y
        case "min" | "max" if all(source.width == 1 and not source.signed for source in sources):
            return x & y if node.op == "min" else x | y
        case "min":
            return Mux(_less(x, y), x, y)
        case "max":
            return Mux(_less(x, y), y, x)
        case "less":
            return _less(x, y)
        case "select":
            return Mux(x, args[1], args[2])
        case "clamp":
            held = x if sources[0].high <= node.high else _at_most(x, node.high)
            return held if sources[0].low >= node.low else Mux(below(x, node.low), node.low, held)
        case "round":
            return x.shift_right(node.value) | x[: node.value].any()
        case "shl":
            return x.shift_left(node.value)
        case "shr":
            return x.shift_right(node.value)
        case "shl_by":
            return x << y
        case "shr_by":
            return x >> y
        case "low":
            return x & ((1 << node.value) - 1)
        case "bit_length":
            return _highest_one(m, Cat(Const(1, 1), x))
        case "lookup":
            return _logic_table(m, x, node)
        case "hold":
            return x
    raise ValueError(f"no logic for {node.op!r}")
