"""Placing with Galton's own placer, between a run of nextpnr that packs and one that routes."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable
from pathlib import Path

from galton.scheme.cache import source_digest
from galton.synth import placement
from galton.synth.flow import routing, tools
from galton.synth.flow.cache import ToolCache
from galton.synth.placement import ecp5, set_sites
from galton.synth.placement.annealing import load_annealer
from galton.synth.placement.layout import CannotPlace
from galton.synth.placement.placer import place
from galton.synth.vendors.toolchain import NETLIST, ROUTED_NETLIST, STEM, TIMING, Toolchain

_PACKED, _PACKING_LOG = f"{STEM}.packed.json", f"{STEM}.packing.log"
_SITES, _SCRIPT = f"{STEM}.sites.json", "set_sites.py"
#: What a build folder keeps. The packed netlist is large, and the folder's script makes it again.
FILES = _SITES, _SCRIPT, _PACKING_LOG


def _read_design(packed: Path) -> ecp5.Ecp5Design:
    (module,) = json.loads(packed.read_bytes())["modules"].values()
    return ecp5.Ecp5Design(module["cells"])


def place_and_route(
    toolchain: Toolchain,
    clock_mhz: float,
    seed: int,
    folder: Path,
    progress: Callable[[str], None],
    cache: ToolCache,
) -> routing.Routed:
    """As `routing.place_and_route`. Raises `CannotPlace` where nextpnr must place the design."""
    if toolchain.platform.device != ecp5.DEVICE:
        raise CannotPlace(f"it knows only the {ecp5.DEVICE}")
    # The packed netlist holds the clock and the seed, and the second run takes them from there.
    pack = [
        *(*toolchain.device(), "--json", NETLIST, "--freq", f"{clock_mhz:.6f}"),
        *("--seed", str(seed), "--pack-only", "--write", _PACKED),
    ]
    route = [
        *(*toolchain.place_and_route(), "--json", _PACKED, "--no-pack"),
        *("--report", TIMING, "--write", ROUTED_NETLIST),
    ]

    def run() -> None:
        annealer = load_annealer()
        routing.run_nextpnr(pack, toolchain, folder / _PACKING_LOG, progress)
        design = _read_design(folder / _PACKED)
        sites = design.sites(place(design.layout, design.timing, annealer, seed, progress))
        (folder / _SITES).write_text(json.dumps(sites, indent=0), encoding="utf-8", newline="\n")
        set_sites.set_sites(folder / _PACKED, folder / _SITES)
        routing.run_nextpnr(route, toolchain, folder / routing.LOG, progress)

    outputs = {*routing.outputs(toolchain), _SITES, _PACKING_LOG}
    key = [*pack, *route, source_digest(placement)]
    cache.run(key, folder, (NETLIST, toolchain.constraints_file), outputs, run)
    shutil.copyfile(set_sites.__file__, folder / _SCRIPT)
    script = [
        tools.shell_line([*pack, "-q", "-l", _PACKING_LOG]),
        tools.python_line([_SCRIPT, _PACKED, _SITES]),
        tools.shell_line([*route, "-q", "-l", routing.LOG]),
        f"rm {_PACKED}",
    ]
    return routing.read_result(toolchain, folder, placement.NAME, script)
