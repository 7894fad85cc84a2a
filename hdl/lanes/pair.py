"""Two lanes and the coarse unit that they share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from galton.hdl.blocks.delay import delayed, held_taps, register, taps
from galton.hdl.blocks.primitives import Multiplier, Primitives
from galton.hdl.chain import row_layout, tally_shapes, token_layout, write_layout
from galton.hdl.lanes.pipeline import Pipeline
from galton.hdl.random.increments import IncrementSource, WritePort
from galton.scheme.compiler.core import Core
from galton.scheme.compiler.memories import Memories, setting_field
from galton.scheme.compiler.pipelining import START_NOTICE
from galton.scheme.interface.registers import PARAMETER_BASE, Register
from galton.scheme.laws.lfsr import COMPONENTS
from galton.scheme.laws.tables import SHORT_TABLE_BITS

#: The fine path's payoff and flags, and the coarse path's payoff.
_Payment = tuple[list[Value], Value]


class LanePair(wiring.Component):
    """Lanes `first_lane` and, if the core has it, the next: from LFSRs to squared samples.

    A coarse step is due on every second fine step. The second lane runs one round of `slots`
    clocks behind the first, so their odd steps take turns and one coarse unit serves both.
    Where each lane has a payoff unit, it serves the coarse path in the round after a last step.

    Each lane takes one fine step a clock, at every level. A sample is in `tally_out` at most
    `latency` clocks after its token. Settings must be written `settling` clocks before a job.

    Ports:
        token, write: From the pair before, in the formats of `token_layout` and `write_layout`.
        token_out, write_out: The same a clock later, for the next pair.
        tally_in: What the pairs before add on one clock, with the fields of `tally_shapes`.
        tally_out: `tally_in` of the clock before, plus this pair's samples.
    """

    token: data.View
    token_out: data.View
    write: data.View
    write_out: data.View
    tally_in: data.View
    tally_out: data.View

    def __init__(self, core: Core, first_lane: int, primitives: Primitives) -> None:
        self._core, self._primitives = core, primitives
        self._lanes = range(first_lane, min(first_lane + 2, core.lanes))
        datapath, slots, units = core.datapath, core.slots, core.units
        self._source = IncrementSource(core, len(self._lanes), primitives)
        self._fine = [Pipeline(units.fine, slots, primitives, START_NOTICE) for _ in self._lanes]
        self._couple = Pipeline(datapath.couple, 1, primitives)
        self._coarse = Pipeline(units.coarse, 2 * slots, primitives, START_NOTICE)
        self._payoffs = [Pipeline(p, 1, primitives) for _ in self._lanes if (p := units.payoff)]

        # Clocks after a token. The first is for the register before the LFSRs' enables.
        self._drawn_at = 1 + self._source.latency
        self._coupled_at = self._drawn_at + len(self._lanes) - 1 + self._couple.latency
        self._fine_at = self._drawn_at + self._fine[0].latency
        self._coarse_at = self._coupled_at + self._coarse.latency
        self._handed_at = max(self._fine_at, self._coarse_at - slots)
        if self._payoffs:
            self._paid_at = self._handed_at + 1 + self._payoffs[0].latency + slots + 1
        else:
            self._paid_at = max(self._fine_at, self._coarse_at + 1)
        self.latency = slots + self._paid_at + Multiplier.latency + 5
        pipelines = *self._fine, self._couple, self._coarse, *self._payoffs
        self.settling = max(self._source.settling, *(each.settling for each in pipelines))

        chained = {"token": token_layout(core), "write": write_layout(core)}
        super().__init__(
            {name: In(shape) for name, shape in chained.items()}
            | {f"{name}_out": Out(shape) for name, shape in chained.items()}
            | {
                "tally_in": In(
                    data.StructLayout(tally_shapes(core, core.lanes - self._lanes.stop))
                ),
                "tally_out": Out(data.StructLayout(tally_shapes(core, core.lanes - first_lane))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core, primitives, slots = self._core, self._primitives, self._core.slots
        lags = [slots * lane for lane in range(len(self._lanes))]

        writes = WritePort(m, self.write)
        mode = Signal(1 + SHORT_TABLE_BITS, reset_less=True)
        with m.If(writes.strobe(Memories.SEEDS)):
            m.d.sync += mode.eq(writes.word[len(COMPONENTS) :])
        fine_settings, coarse_settings = self._settings(m, writes)

        running = taps(m, self.token["run"], lags, primitives, "run")
        # A coarse path starts on its lane's second step, one round after the first.
        mix_starts = [1 + self._source.mixing_at + lag for lag in lags]
        fine_starts = [self._drawn_at - START_NOTICE + lag for lag in lags]
        coarse_starts = [self._coupled_at - START_NOTICE - 1 + slots + lag for lag in lags]
        starts = mix_starts + fine_starts + coarse_starts
        first = taps(m, self.token["first"], starts, primitives, "first")
        coarse_first = register(m, Cat(*(first[at] for at in coarse_starts)).any(), "coarse_first")
        banks, fine_rows, coarse_row = self._rows(m, lags)

        self._source.generate(m, [running[lag] for lag in lags], writes, self._lanes.start)
        firsts = [first[at] for at in mix_starts]
        increments = self._source.sample(m, writes, mode[1:], fine_settings, firsts, banks)
        m.d.comb += [
            self.token_out.eq(register(m, self.token.as_value(), "token_held")),
            self.write_out.eq(writes.passed_on),
        ]
        for pipeline in (*self._fine, self._coarse, *self._payoffs):
            for number in (node.value for node in pipeline.entries):
                strobe = writes.strobe(core.memories.table(number))
                m.d.comb += getattr(pipeline, f"write_{number}").eq(strobe)
            if pipeline.entries:
                m.d.comb += [
                    pipeline.write_index.eq(writes.index),
                    pipeline.write_word.eq(writes.word),
                ]

        m.submodules.couple, m.submodules.coarse = self._couple, self._coarse
        joined = self._couple.attach(m, self._pair(m, increments), fine_settings)
        on_date, row = self._read_row(coarse_row, coarse=True)
        inputs = [coarse_first, on_date, *joined]
        from_coarse = self._coarse.attach(m, inputs, coarse_settings | row)
        from_fine = []
        for lane, fine in enumerate(self._fine):
            m.submodules[f"fine{lane}"] = fine
            on_date, row = self._read_row(fine_rows[lane], coarse=False)
            inputs = [first[fine_starts[lane]], on_date, *increments[lane]]
            from_fine.append(fine.attach(m, inputs, fine_settings | row))
        if self._payoffs:
            payments = self._pay_in_turn(m, from_fine, from_coarse, mode[0], fine_settings)
        else:
            payments = self._align_payoffs(m, from_fine, from_coarse[0], mode[0])

        tallies = []
        for lane, ((paid, coarse_payoff), lag) in enumerate(zip(payments, lags, strict=True)):
            wanted = self.token["counted"] & (self.token["last_lane"] >= self._lanes[lane])
            counted = delayed(m, wanted, self._paid_at + lag, primitives, f"counted{lane}")
            tallies.append(self._tally(m, lane, counted, paid, coarse_payoff))

        for name, shape in tally_shapes(core, len(self._lanes)).items():
            own = Signal(shape, name=f"own_{name}", reset_less=True)
            total = Signal.like(self.tally_out[name], name=f"total_{name}", reset_less=True)
            m.d.sync += [
                own.eq(sum(tally[name] for tally in tallies)),
                total.eq(own + self.tally_in[name]),
            ]
            m.d.comb += self.tally_out[name].eq(total)
        return m

    def _settings(self, m: Module, writes: WritePort) -> list[dict[int, Value]]:
        """This pair's own copies of the settings: the fine path's, and the coarse path's."""
        copies: dict[Register, Value] = {}
        pairs = self._core.setting_registers
        for spec in dict.fromkeys(spec for pair in pairs.values() for spec in pair):
            copies[spec] = Signal(Shape(spec.bits, spec.signed), name=spec.name, reset_less=True)
            for word in range(spec.words):
                with m.If(writes.strobe(Memories.SETTINGS, spec.address - PARAMETER_BASE + word)):
                    m.d.sync += copies[spec][32 * word : 32 * (word + 1)].eq(writes.word)
        return [{n: copies[pair[side]] for n, pair in pairs.items()} for side in (0, 1)]

    def _rows(self, m: Module, lags: list[int]) -> tuple[list[Value], list[Any], Any]:
        """Each lane's bank and row, and the coarse unit's row, on the clocks that need them."""
        if not self._core.datapath.dated:
            return [Const(0)] * len(lags), [None] * len(lags), None
        layout, row, fresh = row_layout(self._core), self.token["row"], self.token["fresh"]

        def held(value: Value, change: Value, clocks: list[int], name: str) -> list[Value]:
            line = held_taps(m, value, change, self._core.slots, clocks, self._primitives, name)
            return [line[clock] for clock in clocks]

        fine = held(row.as_value(), fresh, [self._drawn_at + lag for lag in lags], "row")
        # An odd step's row serves the first lane's coarse step, and a round later the second's.
        (coarse,) = held(
            row.as_value(), fresh & self.token["odd"], [self._coupled_at], "coarse_row"
        )
        banks = held(row["bank"], fresh, [1 + lag for lag in lags], "bank")
        return banks, [data.View(layout, each) for each in fine], data.View(layout, coarse)

    def _read_row(self, row: Any, *, coarse: bool) -> tuple[Value, dict[int, Value]]:
        """Whether the step ends on a date, and the settings that a row holds."""
        if row is None:
            return Const(0), {}
        path, settings = self._core.datapath, {}
        for number, setting in enumerate(path.settings):
            if setting.by_interval:
                field = row[setting_field(path, number, coarse=coarse)]
                settings[number] = field.as_signed() if setting.low < 0 else field
        return row["date"], settings

    def _pair(self, m: Module, increments: list[list[Value]]) -> list[Value]:
        """The increments of the even and then the odd step, of whichever lane is at an odd one."""
        primitives, slots = self._primitives, self._core.slots
        wait = slots + len(increments) - 1
        if len(increments) == 1:
            even = odd = increments[0]
        else:
            turn = delayed(m, self.token["odd"], self._drawn_at, primitives, "turn")
            both = list(enumerate(zip(*increments, strict=True)))
            even = [Mux(turn, b, a) for _, (a, b) in both]
            odd = [register(m, Mux(turn, a, b), f"odd{i}") for i, (a, b) in both]
        return [delayed(m, x, wait, primitives, f"earlier{i}") for i, x in enumerate(even)] + odd

    def _delayed(self, m: Module, values: Sequence[Value], clocks: int, name: str) -> list[Value]:
        return [
            delayed(m, x, clocks, self._primitives, f"{name}_{i}") for i, x in enumerate(values)
        ]

    def _align_payoffs(
        self, m: Module, from_fine: list[list[Signal]], coarse_payoff: Value, coupled: Value
    ) -> list[_Payment]:
        """Each lane's payment, where the fine and coarse units have worked out their payoffs."""
        wanted = register(m, Mux(coupled, coarse_payoff, 0), "coarse_payoff")
        wait = self._paid_at - self._coarse_at - 1
        coarse_payoff = delayed(m, wanted, wait, self._primitives, "coarse_payoff")
        return [
            (self._delayed(m, outputs, self._paid_at - self._fine_at, f"paid{lane}"), coarse_payoff)
            for lane, outputs in enumerate(from_fine)
        ]

    def _pay_in_turn(
        self,
        m: Module,
        from_fine: list[list[Signal]],
        from_coarse: list[Signal],
        coupled: Value,
        settings: dict[int, Value],
    ) -> list[_Payment]:
        """Each lane's payment from its payoff unit, which takes the coarse path one round later.

        A coupled path ends on an odd step, so the unit is free on every other.
        """
        slots = self._core.slots
        payments: list[_Payment] = []
        coarse = self._delayed(m, from_coarse, self._handed_at + slots - self._coarse_at, "coarse")
        turns = [self._handed_at - 1 + slots * lane for lane in range(len(self._lanes))]
        odd = taps(m, self.token["odd"], turns, self._primitives, "odd_step")
        for lane, unit in enumerate(self._payoffs):
            m.submodules[f"payoff{lane}"] = unit
            inputs = self._delayed(
                m, from_fine[lane], self._handed_at - self._fine_at, f"fine{lane}"
            )
            is_free = register(m, coupled & ~odd[turns[lane]], f"free{lane}")
            inputs[: len(coarse)] = map(partial(Mux, is_free), coarse, inputs)
            outputs = unit.attach(m, self._delayed(m, inputs, 1, f"handed{lane}"), settings)
            coarse_payoff = register(m, Mux(coupled, outputs[0], 0), f"coarse_payoff{lane}")
            payments.append((self._delayed(m, outputs, slots + 1, f"paid{lane}"), coarse_payoff))
        return payments

    def _tally(
        self, m: Module, lane: int, counted: Value, paid: list[Value], coarse_payoff: Value
    ) -> dict[str, Value]:
        payoff, overflowed, negative = paid
        shapes = tally_shapes(self._core, 1)
        sample = Signal(signed(shapes["sum"].width), name=f"sample{lane}", reset_less=True)
        m.d.sync += sample.eq(Mux(counted, payoff - coarse_payoff, 0))
        square = self._primitives.multiplier(sample.shape(), sample.shape())
        m.submodules[f"square{lane}"] = square
        m.d.comb += [square.a.eq(sample), square.b.eq(sample)]
        return {
            "count": counted,
            "sum": sample,
            "sum_squares": register(m, square.product[: shapes["sum_squares"].width], f"sq{lane}"),
            "overflows": counted & overflowed,
            "negatives": counted & negative,
        }
