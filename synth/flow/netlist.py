"""From Amaranth to the netlist that nextpnr reads."""

from __future__ import annotations

import hashlib
from pathlib import Path

from amaranth.back import rtlil  # type: ignore[attr-defined]
from amaranth.lib import wiring

from galton.hdl.ports.board_design import BoardDesign
from galton.scheme.compiler.core import Core
from galton.scheme.errors import GaltonError
from galton.synth import placement
from galton.synth.boards.catalogue import Board, record_of
from galton.synth.boards.records import Record
from galton.synth.flow.cache import ToolCache
from galton.synth.flow.sharing import share_modules
from galton.synth.flow.tools import run_yosys
from galton.synth.flow.wrapper import BoardTop
from galton.synth.vendors.pll import MHZ
from galton.synth.vendors.toolchain import NETLIST, STEM, toolchain_for

DESIGN, YOSYS_SCRIPT, YOSYS_LOG = f"{STEM}.il", f"{STEM}.ys", f"{STEM}.yosys.log"

#: Yosys only warns of this, and has then been seen to replace a product with 0.
FATAL_WARNING = "Driver-driver conflict"


def board_top(
    board: Board, core: Core, clock_hz: float | None = None, baud: int | None = None
) -> BoardTop:
    """The whole design of a bitstream, at the PLL's nearest clock not above `clock_hz`."""
    toolchain, baud = toolchain_for(board), baud or board.baud
    pll = board.pll(design_clock_hz(board, core, baud) if clock_hz is None else clock_hz)
    adjustable = toolchain.adjustable_clock(pll.clock_hz, baud)
    constants = None if adjustable is None else adjustable.constants
    logic = BoardDesign(core, toolchain.primitives, pll.clock_hz, baud, constants)
    return BoardTop(logic, toolchain, pll, adjustable)


def design_clock_hz(board: Board, core: Core, baud: int) -> float:
    """The clock that a default build is synthesised for.

    It is the board's cautious one, unless this very gateware is on record as meeting another.
    """
    record = None if board.family.clock_after_routing else record_of(board, core)
    if record and baud == board.baud and is_current(record, board, core):
        return record.clock_mhz * MHZ
    return board.clock_mhz * MHZ


def design_text(design: wiring.Component) -> str:
    """RTLIL without source locations, so that placement does not depend on where Galton lies."""
    return share_modules(rtlil.convert(design, name=STEM, emit_src=False))


def gateware_digest(board: Board, core: Core, baud: int | None = None) -> str:
    """A digest of the generated design, its pins and the commands that make its bitstream.

    Comments, docstrings, paths and the clock do not change it. Further pairs of lanes only repeat
    the first two, so the design is generated with at most four lanes.
    """
    toolchain = toolchain_for(board)
    few = core.with_lanes(min(core.lanes, 4 - core.lanes % 2))
    parts = [
        f"{core.design_hash:016x}",
        design_text(board_top(board, few, board.clock_mhz * MHZ, baud)),
        toolchain.constraints(),
        *(line for line in "\n".join(_script(board)).splitlines() if not line.startswith("//")),
        *toolchain.place_and_route(),
        *[f"placer {placement.VERSION}"] * board.family.own_placer,
    ]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def is_current(record: Record, board: Board, core: Core) -> bool:
    """Whether `record` was built from the gateware that `core`'s datapath gives today."""
    if record.datapath != core.datapath.digest:
        return False
    return record.gateware == gateware_digest(board, core.with_lanes(record.lanes))


def _script(board: Board) -> list[str]:
    return [
        f"read_rtlil {DESIGN}",
        *toolchain_for(board).synthesis,
        "setattr -mod -unset keep_hierarchy",
        "flatten -noscopeinfo",
        "opt_clean",
        "check -assert",
        f"write_json {NETLIST}",
    ]


def synthesise(
    design: wiring.Component, board: Board, folder: Path, cache: ToolCache | None = None
) -> Path:
    """Runs a build's Yosys script on `design` in `folder`, and returns the netlist's path.

    The netlist is Yosys JSON with one flat module, `galton`. Its ports are those of `design`,
    with `clk` and `rst` unless `design` makes its own clock, as `board_top` does.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / DESIGN).write_text(design_text(design), encoding="utf-8", newline="\n")
    script = _script(board)

    def run() -> None:
        log = run_yosys(script, folder, STEM)
        if FATAL_WARNING in log.read_text(encoding="utf-8"):
            (folder / NETLIST).unlink()
            raise GaltonError(
                f'Yosys warned of a "{FATAL_WARNING}", so its netlist may be wrong (see {log})'
            )

    outputs = YOSYS_SCRIPT, YOSYS_LOG, NETLIST
    (cache or ToolCache()).run(["yosys", *script], folder, [DESIGN], outputs, run)
    return folder / NETLIST


def synthesise_core(board: Board, core: Core, folder: Path, clock_hz: float | None = None) -> Path:
    """The very netlist that `galton build` places and routes: PLL, reset, UART and engine."""
    return synthesise(board_top(board, core, clock_hz), board, folder)
