"""One run of nextpnr, and what it found."""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from galton.scheme.errors import GaltonError, InputError
from galton.synth.flow import hold_times, tools
from galton.synth.flow.cache import ToolCache
from galton.synth.flow.report import Usage
from galton.synth.vendors.toolchain import NETLIST, ROUTED_NETLIST, STEM, TIMING, Toolchain

LOG = f"{STEM}.nextpnr.log"
HOLD_SCRIPT = "hold_times.py"


@dataclass(frozen=True)
class Routed:
    fmax_mhz: float
    utilisation: dict[str, Usage]
    placer: str
    #: The lines of a shell script that places and routes again.
    script: list[str]


def nextpnr_command(toolchain: Toolchain, clock_mhz: float, placer: str, seed: int) -> list[str]:
    """nextpnr weighs each path against the slowest, so `clock_mhz` does not steer it."""
    return [
        *toolchain.place_and_route(),
        *("--json", NETLIST, "--report", TIMING, "--freq", f"{clock_mhz:.6f}"),
        *("--placer", placer, "--seed", str(seed), "--write", ROUTED_NETLIST),
    ]


def _check_utilisation(log_text: str, toolchain: Toolchain) -> None:
    """nextpnr logs what the design needs before it fails to place it."""
    # Its earlier table compares the LUTs in LUT RAMs with the number of RAMs, four times too few.
    table = log_text.partition("Device utilisation")[2]
    lacking = [
        f"{used} {toolchain.resources.get(site, site).replace('_', ' ')} of {available}"
        for site, used, available in re.findall(r"(\w+):\s+(\d+)/\s*(\d+)\s+\d+%", table)
        if int(used) > int(available)
    ]
    if lacking:
        raise InputError(
            f"the design does not fit {toolchain.board.name}: it needs {', '.join(lacking)}"
        )


def outputs(toolchain: Toolchain) -> set[str]:
    return {LOG, TIMING, ROUTED_NETLIST, toolchain.routed_file}


def run_nextpnr(
    command: Sequence[str], toolchain: Toolchain, log: Path, progress: Callable[[str], None]
) -> None:
    """Runs `command` in the folder of `log`. A missed clock is a result, not an error."""

    def follow(line: str) -> None:
        if arcs := re.match(r"Info: +\d+ \|[ \d]+\|[ \d]+\| +(\d+)\|", line):
            progress(f"{arcs[1]} connections left to route")

    failed = tools.run_tool(command, log, follow)
    text = log.read_text(encoding="utf-8")
    _check_utilisation(text, toolchain)
    if hold_times.breaks_hold_time(text):
        raise GaltonError(
            f"timing not met: this placement breaks a hold time. Try another --seed (see {log})"
        )
    errors = re.findall(r"^ERROR: .*", hold_times.without_false_alarms(text), re.MULTILINE)
    only_missed_clock = errors and all("Max frequency" in error for error in errors)
    timed = only_missed_clock or hold_times.has_only_false_alarms(text)
    if failed and not (timed and log.with_name(TIMING).exists()):
        raise tools.tool_failure("nextpnr", log)


def read_result(toolchain: Toolchain, folder: Path, placer: str, script: list[str]) -> Routed:
    found = json.loads((folder / TIMING).read_bytes())
    if not found["fmax"]:
        raise GaltonError(f"nextpnr timed no clock (see {folder / LOG})")
    return Routed(
        min(clock["achieved"] for clock in found["fmax"].values()),
        {name: Usage(**found["utilization"][site]) for site, name in toolchain.resources.items()},
        placer,
        script,
    )


def place_and_route(
    command: Sequence[str],
    toolchain: Toolchain,
    folder: Path,
    progress: Callable[[str], None],
    cache: ToolCache,
) -> Routed:
    """Runs a `nextpnr_command` on the netlist in `folder`."""
    run = partial(run_nextpnr, command, toolchain, folder / LOG, progress)
    cache.run(command, folder, (NETLIST, toolchain.constraints_file), outputs(toolchain), run)
    line = tools.shell_line([*command, "-q", "-l", LOG])
    if hold_times.has_only_false_alarms((folder / LOG).read_text(encoding="utf-8")):
        shutil.copyfile(hold_times.__file__, folder / HOLD_SCRIPT)
        line += f" || {tools.python_line([HOLD_SCRIPT, LOG])}"
    return read_result(toolchain, folder, command[command.index("--placer") + 1], [line])
