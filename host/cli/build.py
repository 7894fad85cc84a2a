"""`galton build`"""

from __future__ import annotations

import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.status import Status
from rich.table import Table

from galton.cli.options import Json, Lanes, ProblemOptions
from galton.cli.output import console, emit_json, messages, warn
from galton.synth.flow.progress import Progress

if TYPE_CHECKING:
    from galton.synth.flow.report import BuildReport

Baud = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The serial line's rate, for a slow or an external USB adapter. The host finds it.",
        show_default="the board's",
    ),
]


class _Messages(Progress):
    """A line for each stage, which a log keeps, and on a terminal a spinner for its detail."""

    def __init__(self, status: Status) -> None:
        self._status, self._started = status, time.monotonic()

    def stage(self, text: str) -> None:
        minutes, seconds = divmod(round(time.monotonic() - self._started), 60)
        messages.print(f"{minutes:3}:{seconds:02}  {text}", markup=False, highlight=False)
        self._status.update("")

    def detail(self, text: str) -> None:
        self._status.update(text)

    def warn(self, text: str) -> None:
        warn(text)


def _show(report: BuildReport, folder: Path) -> None:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_row("board", report.board)
    table.add_row("lanes", str(report.lanes))
    table.add_row("clock", f"{report.clock_mhz:g} MHz (routed for {report.fmax_mhz:.1f} MHz)")
    table.add_row("baud", str(report.baud))
    table.add_row("peak rate", f"{report.peak_steps_per_second / 1e9:.3g} G steps a second")
    for name, usage in report.utilisation.items():
        share = usage.used / usage.available
        table.add_row(name.replace("_", " "), f"{usage.used} of {usage.available} ({share:.0%})")
    console.print(table)
    print(f"Wrote {folder / report.bitstream}. `galton program --board {report.board}` loads it.")


def build(
    named: ProblemOptions,
    board: Annotated[
        str, typer.Option(metavar="NAME", help="The board to build for; see `galton list`.")
    ] = "ulx3s-85f",
    lanes: Lanes = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Build folder.", show_default="build/BOARD")
    ] = None,
    clock: Annotated[
        float | None,
        typer.Option(
            metavar="MHZ",
            help="Insist on this clock, or the PLL's next one below it.",
            show_default="the fastest safe one",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**31 - 1, help="Insist on this seed for the placer.")
    ] = None,
    baud: Baud = None,
    cache: Annotated[
        bool, typer.Option(help="Reuse what the tools have made of the same design before.")
    ] = True,
    json: Json = False,
) -> None:
    """Make a bitstream that meets timing. Without --lanes it fills the device."""
    from galton.backends.planning import plan_for
    from galton.scheme.cache import cache_folder
    from galton.synth.boards.catalogue import get_board
    from galton.synth.flow import builder
    from galton.synth.flow.folder import default_folder, remember_build
    from galton.synth.vendors.pll import MHZ

    target = get_board(board)
    plan = plan_for(named.load(), target.name, lanes)
    folder = default_folder(target.name) if out is None else out
    # SIGTERM then raises KeyboardInterrupt, which stops the running tool too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with messages.status("") as status:
        report = builder.build(
            plan.core,
            target,
            folder,
            problem=named.problem,
            assets=plan.assets,
            clock_hz=None if clock is None else clock * MHZ,
            seed=seed,
            baud=baud,
            cache=cache_folder() / "builds" if cache else None,
            progress=_Messages(status),
        )
    remember_build(target.name, folder)
    if json:
        emit_json(report.as_dict() | {"bitstream": str((folder / report.bitstream).resolve())})
    else:
        _show(report, folder)
