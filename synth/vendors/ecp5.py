"""Lattice ECP5. Yosys packs no register into its multipliers or RAMs, so both are instantiated."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from amaranth import Cat, ClockSignal, Const, Instance, Module, Mux, Signal, Value

from galton.hdl.blocks.primitives import Multiplier, Negator, Primitives, Ram
from galton.synth.vendors.ecp5_clock import Ecp5Clock, pll_dividers
from galton.synth.vendors.families import ECP5
from galton.synth.vendors.pll import MHZ, PllSetting
from galton.synth.vendors.toolchain import STEM, Toolchain

_SYNTHESIS = f"synth_lattice -family ecp5 -nowidelut -top {STEM}"
_TIES = Path(__file__).with_name("ecp5_ties.v").read_text(encoding="utf-8")


def _bit_ports(prefix: str, value: Value) -> dict[str, Any]:
    """Lattice's cells have a port for each bit."""
    return {f"{prefix}{index}": value[index] for index in range(len(value))}


class Ecp5Multiplier(Multiplier):
    """MULT18X18D with its input, pipeline and output registers."""

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        assert max(len(self.a), len(self.b)) <= 18
        a, b, product = Signal(18), Signal(18), Signal(36)
        m.d.comb += [a.eq(self.a), b.eq(self.b), self.product.eq(product)]
        m.submodules.block = Instance(
            "MULT18X18D",
            p_REG_INPUTA_CLK="CLK0",
            p_REG_INPUTB_CLK="CLK0",
            p_REG_PIPELINE_CLK="CLK0",
            p_REG_OUTPUT_CLK="CLK0",
            p_GSR="DISABLED",
            i_CLK0=ClockSignal(),
            i_CE0=Const(1),
            i_RST0=Const(0),
            i_SIGNEDA=Const(self.a.shape().signed, 1),
            i_SIGNEDB=Const(self.b.shape().signed, 1),
            i_SOURCEA=Const(0),
            i_SOURCEB=Const(0),
            **_bit_ports("i_A", a),
            **_bit_ports("i_B", b),
            **_bit_ports("i_C", Const(0, 18)),
            **_bit_ports("o_P", product),
        )
        return m


class Ecp5Negator(Negator):
    """CCU2C cells whose own LUTs invert, where Yosys would put a level of LUTs before them."""

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pairs = -(-len(self.value) // 2)
        value, addend, result = Signal(2 * pairs), Signal(2 * pairs), Signal(2 * pairs)
        m.d.comb += [value.eq(self.value), addend.eq(self.addend), self.result.eq(result)]
        carry: Value = self.negate
        for pair in range(pairs):
            halves: dict[str, Any] = {}
            for half in range(2):
                halves |= {
                    # With D high a carry passes on A xor B xor C. The low bits make one of A xor B.
                    f"p_INIT{half}": Const(0x9606, 16),
                    f"p_INJECT1_{half}": "NO",
                    f"i_A{half}": value[2 * pair + half],
                    f"i_B{half}": self.negate,
                    f"i_C{half}": addend[2 * pair + half],
                    f"i_D{half}": Const(1),
                    f"o_S{half}": result[2 * pair + half],
                }
            carry_out = Signal(name=f"carry{pair}")
            m.submodules[f"pair{pair}"] = Instance("CCU2C", i_CIN=carry, o_COUT=carry_out, **halves)
            carry = carry_out
        return m


def _initial_values(words: Sequence[int], width: int) -> dict[str, Any]:
    """DP16KD's 64 rows, each of 16 cells of 18 bits, spaced 20 bits apart."""
    rows = [0] * 64
    for index, word in enumerate(words):
        position = index * width
        if width < 9:  # The narrow modes skip every ninth bit.
            position += position // 8
        cell, bit = divmod(position, 18)
        rows[cell // 16] |= word << (cell % 16 * 20 + bit)
    return {f"p_INITVAL_{index:02X}": Const(row, 320) for index, row in enumerate(rows)}


class Ecp5Ram(Ram):
    """DP16KD in true dual-port mode with its output registers.

    Blocks stand side by side, each as deep as the table, so no multiplexer follows them.
    """

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        width = ECP5.ram_width(self.depth)
        addresses: list[Any] = list(self.address)
        if self.contents is None:
            if self.ports == 1:
                addresses.insert(0, self.write_address)
            else:
                addresses[0] = Mux(self.write, self.write_address, addresses[0])
        # The word address is aligned to the top; in the 18-bit mode the low bits enable bytes.
        low = Const(0b0011, 4) if width == 18 else Const(0, width.bit_length() - 1)
        pins = [Signal(14, name=f"address_{port}") for port in "ab"]
        for pin, address in zip(pins, addresses, strict=False):
            m.d.comb += pin.eq(Cat(low, address))

        for start in range(0, self.width, width):
            part = slice(start, min(start + width, self.width))
            stored = Signal(18, name=f"stored_{start}")
            read = [Signal(18, name=f"read_{port}_{start}") for port in "ab"]
            if self.contents is None:
                m.d.comb += stored.eq(self.write_data[part])
            for data, word in zip(self.data, read[len(addresses) - self.ports :], strict=False):
                m.d.comb += data[part].eq(word)
            words = [(int(word) >> start) % (1 << width) for word in self.contents or []]
            options = _initial_values(words, width)
            for port, pin, word in zip("AB", pins, read, strict=True):
                writes = port == "A" and self.contents is None
                options |= {
                    f"p_DATA_WIDTH_{port}": width,
                    f"p_REGMODE_{port}": "OUTREG",
                    f"p_WRITEMODE_{port}": "NORMAL",
                    f"p_CSDECODE_{port}": "0b000",
                    f"i_CLK{port}": ClockSignal(),
                    f"i_CE{port}": Const(1),
                    f"i_OCE{port}": Const(1),
                    f"i_RST{port}": Const(0),
                    f"i_WE{port}": self.write if writes else Const(0),
                    **_bit_ports(f"i_CS{port}", Const(0, 3)),
                    **_bit_ports(f"i_AD{port}", pin),
                    **_bit_ports(f"i_DI{port}", stored if writes else Const(0, 18)),
                    **_bit_ports(f"o_DO{port}", word),
                }
            m.submodules[f"block_{start}"] = Instance("DP16KD", p_GSR="DISABLED", **options)
        return m


class Ecp5Toolchain(Toolchain):
    primitives = Primitives(Ecp5Multiplier, Ecp5Ram, ECP5.ram_delay_from, negator=Ecp5Negator)
    synthesis = (
        f"{_SYNTHESIS} -run :map_ffs",
        # nextpnr gives a tile's eight flip-flops one reset, so each small group would waste a tile.
        "dffunmap -srst-only",
        f"{_SYNTHESIS} -run map_ffs:",
        # The script holds the map's text, so that a build folder needs nothing of Galton's.
        *("design -push", f"read_verilog <<END\n{_TIES}END", "design -stash ties", "design -pop"),
        "techmap -max_iter 1 -map %ties",
    )
    constraints_file = f"{STEM}.lpf"
    routed_file = f"{STEM}.config"
    bitstream_file = f"{STEM}.bit"
    helper_files = (Ecp5Clock.script_file,)
    pull_up: ClassVar = {"IO_TYPE": "LVCMOS33", "PULLMODE": "UP"}
    resources: ClassVar = {
        "TRELLIS_COMB": "luts",
        "TRELLIS_FF": "flip_flops",
        "MULT18X18D": "multipliers",
        "DP16KD": "block_rams",
        "TRELLIS_RAMW": "lut_rams",
    }

    def pll(self, setting: PllSetting, oscillator: Value, clock: Value, locked: Value) -> Instance:
        feedback = Signal()
        dividers: dict[str, Any] = {f"p_{k}": value for k, value in pll_dividers(setting).items()}
        return Instance(
            "EHXPLLL",
            # The loop filter that ecppll sets.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            a_FREQUENCY_PIN_CLKI=f"{setting.oscillator_hz / MHZ:g}",
            p_CLKFB_DIV=1,
            p_FEEDBK_PATH="CLKOP",
            p_CLKOP_ENABLE="ENABLED",
            p_CLKOS_ENABLE="ENABLED",
            **dividers,
            i_CLKI=oscillator,
            i_CLKFB=feedback,
            i_RST=Const(0),
            i_STDBY=Const(0),
            o_CLKOP=feedback,
            o_CLKOS=clock,
            o_LOCK=locked,
        )

    def adjustable_clock(self, clock_hz: int, baud: int) -> Ecp5Clock:
        return Ecp5Clock(clock_hz, baud, self.routed_file)

    def constraints(self) -> str:
        lines = []
        for name, pin in self.pins().items():
            settings = " ".join(f"{key}={value}" for key, value in pin.attributes.items())
            lines.append(f'LOCATE COMP "{name}" SITE "{pin.site}";')
            lines.append(f'IOBUF PORT "{name}" {settings};')
        return "\n".join(lines) + "\n"

    def device(self) -> list[str]:
        series, size = self.platform.device.split("-")
        prefix = {"LFE5U": "", "LFE5UM": "um-", "LFE5UM5G": "um5g-"}[series]
        package = self.platform.package.replace("BG", "CABGA").replace("MG", "CSFBGA")
        return [
            *("nextpnr-ecp5", f"--{prefix}{size.removesuffix('F')}k"),
            *("--package", package, "--speed", self.platform.speed),
            *("--lpf", self.constraints_file),
            # The clock is chosen afterwards, and checked against the route then.
            "--timing-allow-fail",
        ]

    def place_and_route(self) -> list[str]:
        return [*self.device(), "--textcfg", self.routed_file]

    def pack(self) -> list[str]:
        return ["ecppack", "--compress", self.routed_file, self.bitstream_file]


TOOLCHAIN = Ecp5Toolchain
