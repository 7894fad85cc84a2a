"""From a core to a bitstream that meets timing: Yosys, nextpnr and the family's packer."""

from __future__ import annotations

import hashlib
import time
from importlib import metadata
from pathlib import Path

from galton.hdl.ports.uart import check_rate
from galton.scheme.compiler.core import Core
from galton.scheme.errors import GaltonError
from galton.synth import placement
from galton.synth.boards.catalogue import Board, check_baud, check_fit, record_of
from galton.synth.boards.sizing import is_crowded
from galton.synth.flow import netlist, placing, routing, tools
from galton.synth.flow.cache import ToolCache
from galton.synth.flow.folder import SCRIPT_FILE, attempt_in
from galton.synth.flow.netlist import DESIGN, FATAL_WARNING, YOSYS_LOG, YOSYS_SCRIPT
from galton.synth.flow.progress import Progress
from galton.synth.flow.report import REPORT_FILE, BuildReport
from galton.synth.flow.routing import Routed
from galton.synth.placement.layout import CannotPlace
from galton.synth.vendors.pll import MHZ
from galton.synth.vendors.toolchain import (
    NETLIST,
    ROUTED_NETLIST,
    STEM,
    TIMING,
    Toolchain,
    toolchain_for,
)

_PACK_LOG = f"{STEM}.pack.log"
#: Another clock is another netlist, which places differently, so advice keeps a wide margin.
_ADVISED_SHARE = 0.92


def _write_script(folder: Path, toolchain: Toolchain, routed: Routed, adjust: list[str]) -> None:
    lines = [
        "#!/bin/sh",
        "# Repeats this build. It needs the tools of Galton's `synth` extra on PATH.",
        "set -e",
        'cd "$(dirname "$0")"',
        tools.shell_line(["yosys", "-s", YOSYS_SCRIPT, "-q", "-l", YOSYS_LOG]),
        f"if grep '{FATAL_WARNING}' {YOSYS_LOG}; then exit 1; fi",
        *routed.script,
        *adjust,
        tools.shell_line(toolchain.pack()),
    ]
    (folder / SCRIPT_FILE).write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
    (folder / SCRIPT_FILE).chmod(0o755)


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _missed(
    board: Board, clock_mhz: float, fmax_mhz: float, seed: int, folder: Path
) -> GaltonError:
    slower_mhz = board.pll(_ADVISED_SHARE * fmax_mhz * MHZ).clock_hz / MHZ
    leave_out = "Leave --clock out, or try" if board.family.clock_after_routing else "Try"
    return GaltonError(
        f"timing not met: the clock is {clock_mhz:g} MHz, and the routed design reached "
        f"{fmax_mhz:.1f} MHz. {leave_out} --clock {slower_mhz:g}, fewer --lanes, or --seed "
        f"{seed + 1}. The critical path is in {folder / routing.LOG}"
    )


def _place_and_route(
    toolchain: Toolchain, core: Core, clock_mhz: float, seed: int, folder: Path, cache: ToolCache
) -> Routed:
    board, progress = toolchain.board, cache.progress
    if board.family.own_placer:
        try:
            return placing.place_and_route(
                toolchain, clock_mhz, seed, folder, progress.detail, cache
            )
        except CannotPlace as cause:
            progress.warn(
                f"Galton's placer cannot be used, as {cause}. nextpnr's takes longer and gives a "
                "slower clock, and may stall on a full device: if so, use fewer --lanes"
            )
    record = record_of(board, core)
    placer = record.placer if record and record.placer != placement.NAME else board.family.placer
    command = routing.nextpnr_command(toolchain, clock_mhz, placer, seed)
    return routing.place_and_route(command, toolchain, folder, progress.detail, cache)


def _pack(toolchain: Toolchain, folder: Path, cache: ToolCache) -> None:
    command, log = toolchain.pack(), folder / _PACK_LOG

    def run() -> None:
        if tools.run_tool(command, log):
            raise tools.tool_failure(command[0], log)

    cache.run(command, folder, [toolchain.routed_file], [toolchain.bitstream_file, _PACK_LOG], run)


def build(
    core: Core,
    board: Board,
    folder: Path,
    *,
    problem: str,
    assets: int,
    clock_hz: float | None = None,
    seed: int | None = None,
    baud: int | None = None,
    cache: Path | None = None,
    progress: Progress | None = None,
) -> BuildReport:
    """Places and routes once, and leaves a bitstream with its scripts, logs and report.

    Args:
        core: What to build.
        board: The board to build it for.
        folder: Where the files go.
        problem: The problem's name, for the report.
        assets: How many assets a lane steps on each clock, for the report.
        clock_hz: A clock to insist on. Without it, an ECP5 gets the fastest safe clock of its
            route, and another device a cautious one.
        seed: The placer's seed, in place of the recorded one or 1.
        baud: The serial line's rate, in place of the board's.
        cache: A folder in which the tools' results are kept and looked up.
        progress: Receives news of the build.
    """
    started = time.monotonic()
    progress = progress or Progress()
    baud = board.baud if baud is None else baud
    # Bad options are refused before the folder is touched.
    check_fit(board, core)
    pll = board.pll(netlist.design_clock_hz(board, core, baud) if clock_hz is None else clock_hz)
    check_rate(pll.clock_hz, baud)
    check_baud(baud)
    if pll.clock_hz > board.fastest_mhz * MHZ:
        progress.warn(
            f"above {board.fastest_mhz:g} MHz this board's multipliers and RAMs may fail, and "
            "nextpnr does not check that"
        )
    if is_crowded(board.family, core, board.capacity):
        progress.warn(
            f"this core takes nearly all the logic of {board.name}, and nextpnr may stall on it. "
            "If it does, press Ctrl-C and use fewer lanes or a larger board"
        )
    if seed is None:
        record = record_of(board, core)
        seed = record.seed if record else 1
    toolchain = toolchain_for(board)
    versions = {tool: tools.version(tool) for tool in ("yosys", toolchain.place_and_route()[0])}
    tools.find_tool(toolchain.pack()[0])
    tool_cache = ToolCache(cache, progress)
    names = [
        *(DESIGN, YOSYS_SCRIPT, NETLIST, TIMING, ROUTED_NETLIST, YOSYS_LOG, routing.LOG, _PACK_LOG),
        *(toolchain.constraints_file, toolchain.routed_file, toolchain.bitstream_file),
        *(SCRIPT_FILE, REPORT_FILE, routing.HOLD_SCRIPT, *toolchain.helper_files),
        *(placing.FILES if board.family.own_placer else ()),
    ]

    with attempt_in(folder, names) as attempt:
        (attempt / toolchain.constraints_file).write_text(toolchain.constraints(), encoding="utf-8")
        progress.stage(f"Synthesising {core.lanes} lane{'s' * (core.lanes > 1)}")
        gateware = netlist.gateware_digest(board, core, baud)
        top = netlist.board_top(board, core, pll.clock_hz, baud)
        netlist.synthesise(top, board, attempt, tool_cache)

        progress.stage(f"Placing and routing with seed {seed}")
        routed = _place_and_route(toolchain, core, pll.clock_hz / MHZ, seed, attempt, tool_cache)
        if top.adjustable is not None and clock_hz is None:
            pll = board.pll_after_routing(routed.fmax_mhz)
        clock_mhz = pll.clock_hz / MHZ
        if clock_mhz > routed.fmax_mhz:
            raise _missed(board, clock_mhz, routed.fmax_mhz, seed, attempt)
        adjust = [] if top.adjustable is None else [top.adjustable.adjust(attempt, pll)]
        _write_script(attempt, toolchain, routed, adjust)

        progress.stage(f"Packing the bitstream for {clock_mhz:g} MHz")
        _pack(toolchain, attempt, tool_cache)
        report = BuildReport(
            problem=problem,
            board=board.name,
            lanes=core.lanes,
            clock_mhz=clock_mhz,
            fmax_mhz=routed.fmax_mhz,
            peak_steps_per_second=assets * core.lanes * pll.clock_hz,
            utilisation=routed.utilisation,
            baud=baud,
            design_hash=f"{core.design_hash:016x}",
            bitstream=toolchain.bitstream_file,
            bitstream_sha256=_sha256(attempt / toolchain.bitstream_file),
            design_sha256=_sha256(attempt / DESIGN),
            placer=routed.placer,
            seed=seed,
            tools={"amaranth": metadata.version("amaranth"), **versions},
            seconds=round(time.monotonic() - started, 1),
            datapath=core.datapath.digest,
            gateware=gateware,
        )
        report.write(attempt)
    return report
