"""What the flow needs to know of an FPGA family. Each family's module subclasses `Toolchain`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

from amaranth import Elaboratable, Instance, Value

from galton.hdl.blocks.primitives import Primitives
from galton.hdl.ports.board_design import ClockConstants
from galton.synth.boards.catalogue import Board
from galton.synth.flow.tools import require_board_files
from galton.synth.vendors.pll import PllSetting

#: The stem of every file in a build folder, and the name of the netlist's top module.
STEM = "galton"
NETLIST = f"{STEM}.json"
#: The netlist as nextpnr placed and routed it.
ROUTED_NETLIST = f"{STEM}.routed.json"
#: nextpnr's report of clocks and utilisation.
TIMING = f"{STEM}.timing.json"


@dataclass(frozen=True)
class Pin:
    """A port's place on the package, its I/O settings, and whether it is active low."""

    site: str
    attributes: Mapping[str, Any]
    inverted: bool


class AdjustableClock(Elaboratable, ABC):
    """Drives `constants` from cells whose values can still be changed after routing."""

    constants: ClockConstants

    @abstractmethod
    def adjust(self, folder: Path, setting: PllSetting) -> str:
        """Moves the routed design in `folder` to another clock. Returns a shell line that does."""


class Toolchain(ABC):
    """A family's primitives, PLL, pin constraints and command lines, for one board."""

    primitives: ClassVar[Primitives]
    #: The Yosys commands that map to the family.
    synthesis: ClassVar[tuple[str, ...]]
    constraints_file: ClassVar[str]
    routed_file: ClassVar[str]
    bitstream_file: ClassVar[str]
    #: Further files that a build leaves in its folder.
    helper_files: ClassVar[tuple[str, ...]] = ()
    #: The settings of an input with a weak pull-up.
    pull_up: ClassVar[Mapping[str, Any]]
    #: nextpnr's names for the sites that users know, in their words.
    resources: ClassVar[Mapping[str, str]]

    def __init__(self, board: Board) -> None:
        self.board = board
        module, name = board.platform.split(":")
        self._platform_type = getattr(import_module(f"amaranth_boards.{module}"), name)
        self.platform = self._platform_type()

    def pins(self) -> dict[str, Pin]:
        """The pin of each port of `BoardTop`: those from amaranth-boards, and any pulled up."""
        platform = self._platform_type()  # A platform hands out each resource once.
        uart = platform.request("uart", 0, dir="-")
        ports = {
            "oscillator": platform.request(platform.default_clk, 0, dir="-"),
            "rx": uart.rx,
            "tx": uart.tx,
            "busy": platform.request("led", 0, dir="-"),
            "done": platform.request("led", 1, dir="-"),
        }
        pins = {
            name: Pin(port.io.metadata[0].name, port.io.metadata[0].attrs, port.invert[0])
            for name, port in ports.items()
        }
        return pins | {name: Pin(site, self.pull_up, False) for name, site in self.board.pulled_up}

    def adjustable_clock(self, clock_hz: int, baud: int) -> AdjustableClock | None:
        """None where the clock must be known before synthesis."""
        return None

    @abstractmethod
    def pll(self, setting: PllSetting, oscillator: Value, clock: Value, locked: Value) -> Instance:
        """The PLL that drives `clock` and `locked`."""

    @abstractmethod
    def constraints(self) -> str:
        """The text of `constraints_file`."""

    def device(self) -> list[str]:
        """nextpnr with its device options alone. Only Galton's own placer needs it."""
        raise NotImplementedError

    @abstractmethod
    def place_and_route(self) -> list[str]:
        """nextpnr with its device options, writing `routed_file`."""

    @abstractmethod
    def pack(self) -> list[str]:
        """The command that turns `routed_file` into `bitstream_file`."""


def toolchain_for(board: Board) -> Toolchain:
    require_board_files()
    return import_module(f"galton.synth.vendors.{board.family.name}").TOOLCHAIN(board)
