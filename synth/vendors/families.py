"""The hard resources of each FPGA family, as plain data: this needs no FPGA tool."""

from __future__ import annotations

from dataclasses import dataclass

from galton.scheme.errors import InputError
from galton.synth.vendors import pll


@dataclass(frozen=True)
class Family:
    #: Also the module in `galton.synth.vendors` that holds the family's `Toolchain`.
    name: str
    operand_bits: int
    pll_settings: pll.PllSettings
    #: The (width, depth) modes of one block RAM, widest first.
    ram_modes: tuple[tuple[int, int], ...]
    true_dual_port: bool
    #: Delay lines this long or longer go into RAM: block RAM, where the family has no LUT RAM.
    ram_delay_from: int
    lut_ram: bool = True
    #: Whether Yosys maps the tables, and so may stack blocks to make up their depth.
    stacks_rams: bool = True
    #: nextpnr's placer, where no recorded build names another.
    placer: str = "heap"
    #: Whether Galton's own placer is tried first.
    own_placer: bool = False
    #: Whether its toolchain has an `AdjustableClock`.
    clock_after_routing: bool = False

    def ram_width(self, depth: int) -> int:
        """The widest mode in which one block is `depth` words deep."""
        for width, mode_depth in self.ram_modes:
            if depth <= mode_depth:
                return width
        raise InputError(
            f"a table of {depth} words is deeper than this FPGA's block RAM "
            f"({self.ram_modes[-1][1]} words)"
        )

    def ram_blocks(self, width: int, depth: int, ports: int) -> int:
        copies = 1 if self.true_dual_port else ports
        if self.stacks_rams:
            return copies * min(-(-width // w) * -(-depth // d) for w, d in self.ram_modes)
        return copies * -(-width // self.ram_width(depth))


_RAM_18K = ((18, 1024), (9, 2048), (4, 4096), (2, 8192), (1, 16384))
_RAM_4K = ((16, 256), (8, 512), (4, 1024), (2, 2048))

ECP5 = Family(
    "ecp5",
    18,
    pll.ecp5_settings,
    _RAM_18K,
    True,
    ram_delay_from=4,
    stacks_rams=False,
    placer="static",
    own_placer=True,
    clock_after_routing=True,
)
ICE40 = Family("ice40", 16, pll.ice40_settings, _RAM_4K, False, ram_delay_from=5, lut_ram=False)
GOWIN = Family("gowin", 18, pll.gowin_settings, _RAM_18K, True, ram_delay_from=4)
