"""An ECP5 clock that is chosen after routing."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from amaranth import Const, Instance, Module, Signal

from galton.hdl.ports.board_design import ClockConstants
from galton.hdl.ports.uart import phase_step, phase_width
from galton.scheme.errors import GaltonError
from galton.synth.flow.tools import python_line
from galton.synth.vendors import ecp5_set_clock
from galton.synth.vendors.pll import MHZ, PllSetting
from galton.synth.vendors.toolchain import ROUTED_NETLIST, TIMING, AdjustableClock

#: The UART is sized for any clock up to this, which is beyond every core.
_FASTEST_HZ = 250 * MHZ


def pll_dividers(setting: PllSetting) -> dict[str, int]:
    """The parameters of EHXPLLL that depend on the clock."""
    return {
        "CLKI_DIV": setting.reference,
        "CLKOP_DIV": setting.multiplier,
        "CLKOP_CPHASE": setting.multiplier - 1,
        "CLKOS_DIV": setting.output,
        "CLKOS_CPHASE": setting.output - 1,
    }


class Ecp5Clock(AdjustableClock):
    """Drives each bit of the constants from a LUT with no inputs, at which no timed path starts.

    Args:
        clock_hz: The clock that the constants are for until `adjust` is called.
        baud: The rate of the serial lines.
        config_file: The name of nextpnr's text configuration.
    """

    script_file = "set_clock.py"

    def __init__(self, clock_hz: int, baud: int, config_file: str) -> None:
        self._clock_hz, self._baud, self._config_file = clock_hz, baud, config_file
        self.constants = ClockConstants(
            Signal(32, name="clock_hz"),
            Signal(phase_width(max(clock_hz, _FASTEST_HZ), baud), name="uart_step"),
        )

    def _values(self, clock_hz: int) -> dict[str, int]:
        step = phase_step(clock_hz, self._baud, len(self.constants.uart_step))
        return {"clock_hz": clock_hz, "uart_step": step}

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for name, value in self._values(self._clock_hz).items():
            for index, bit in enumerate(getattr(self.constants, name)):
                m.submodules[f"{name}_{index}"] = Instance(
                    "LUT4",
                    ("a", "keep", 1),
                    ("a", ecp5_set_clock.MARK, f"{name}:{index}"),
                    ("p", "INIT", Const(0xFFFF * (value >> index & 1), 16)),
                    *(("i", pin, Const(0)) for pin in "ABCD"),
                    ("o", "Z", bit),
                )
        return m

    def adjust(self, folder: Path, setting: PllSetting) -> str:
        files = [self._config_file, ROUTED_NETLIST, TIMING]
        values = pll_dividers(setting) | self._values(setting.clock_hz)
        try:
            ecp5_set_clock.set_clock(*(folder / name for name in files), values=values)
        except ValueError as error:
            raise GaltonError(f"cannot set the clock in {folder}: {error}") from None
        shutil.copyfile(ecp5_set_clock.__file__, folder / self.script_file)
        return python_line([self.script_file, *files, *(f"{k}={v}" for k, v in values.items())])
