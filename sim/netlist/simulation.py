"""A board's netlist in simulation, reached only through the board's pins."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from galton.scheme.cache import compiler
from galton.scheme.compiler.core import Core
from galton.scheme.compiler.plan import Plan, Upload
from galton.scheme.errors import GaltonError, InputError
from galton.scheme.interface import protocol
from galton.scheme.interface.job import Job, Sums
from galton.scheme.interface.protocol import Operation, Read, Write
from galton.scheme.interface.registers import (
    FIXED,
    IDENTITY_BLOCK,
    RESULT_BLOCK,
    STATUS_DONE,
    decode_block,
    decode_sums,
)
from galton.sim.netlist.gates import GateSimulator
from galton.sim.netlist.models import clock_ratio
from galton.sim.netlist.reader import Netlist, read_netlist
from galton.synth.boards.catalogue import Board, check_fit, get_board
from galton.synth.flow.netlist import synthesise_core
from galton.synth.flow.report import REPORT_FILE, read_report
from galton.synth.vendors.toolchain import toolchain_for

#: The ports of a board's design. It may have more inputs, which nothing reads.
READ_INPUTS = ("oscillator", "rx")
OUTPUTS = ("tx", "busy", "done")

#: Clocks between returns to Python, which is when Ctrl-C is seen.
_BURST = 1024
#: More clocks than the power-on reset lasts at any clock that a build can have.
_POWER_ON_CLOCKS = 9 * _BURST
#: More clocks than the serial port takes over its longest request.
_REQUEST_CLOCKS = 4096
#: The most that the measured baud rate may be off, as a fraction. A host may be 2% off as well.
_BAUD_TOLERANCE = 0.005


def open_netlist(core: Core, board_name: str, netlist: Path | None = None) -> NetlistBoard:
    """The synthesised `core`, ready for jobs. `netlist` is a build's, in place of a new one."""
    board = get_board(board_name)
    if netlist is not None:
        built = netlist.with_name(REPORT_FILE).is_file()
        baud = read_report(netlist.parent).baud if built else board.baud
        return NetlistBoard(core, board, read_netlist(netlist), baud)
    check_fit(board, core)
    compiler()  # Its lack should show before synthesis, which takes long.
    folder = Path(tempfile.mkdtemp(prefix="galton-"))
    made = read_netlist(synthesise_core(board, core, folder))
    shutil.rmtree(folder)  # After a failure it stays, since the message names its log.
    return NetlistBoard(core, board, made, board.baud)


class NetlistBoard:
    """`netlist` on `board`, from configuration on. It repeats no request, so any fault shows.

    The serial line runs at `baud` against the clock that the PLL's dividers give. The design must
    say that it is `core`. Messages call it `subject`.
    """

    def __init__(
        self, core: Core, board: Board, netlist: Netlist, baud: int, subject: str = "the netlist"
    ) -> None:
        self._pins, self._subject = toolchain_for(board).pins(), subject
        if not (set(READ_INPUTS) <= set(netlist.inputs) and set(OUTPUTS) == set(netlist.outputs)):
            raise InputError(f"{subject} does not have the pins of a board")
        ratio = clock_ratio(netlist.cells, board.family.name)
        self.clock_hz = round(board.oscillator_hz * ratio)
        self._baud, self._bit_clocks = baud, self.clock_hz / baud
        self._gates = GateSimulator(netlist, board.family.name, clock="oscillator")
        self._sequence = self._tag = 0
        self._uploaded: dict[tuple[int, int], Upload] = {}
        self._lit: dict[str, bool] = {}
        #: The bits that `tx` has been timed over, and the clocks that they took.
        self._timed_bits = self._timed_clocks = 0
        #: Clocks simulated so far.
        self.clocks = 0
        try:
            self._wait(_POWER_ON_CLOCKS)
            self._check_identity(core)
        except BaseException:
            self.close()
            raise

    @property
    def measured_baud(self) -> float:
        """The rate of the bits that have come from `tx`, at the PLL's clock."""
        return self.clock_hz * self._timed_bits / self._timed_clocks

    def run(self, plan: Plan, job: Job) -> Sums:
        self._tag += 1
        writes = plan.register_writes(job)
        for upload in plan.uploads(job.level):
            if self._uploaded.get(place := (upload.memory, upload.bank)) != upload:
                self._uploaded[place] = upload
                writes += upload.bursts()
        writes.append((FIXED["start"].address, [self._tag]))
        self._ask(Write(address, tuple(words)) for address, words in writes)
        deadline = self.clocks + 2 * plan.core.most_cycles(job)
        self._wait(plan.core.stepping_cycles(job))
        while True:
            late = self.clocks > deadline
            if self._ask([Read(FIXED["status"].address, 1)]) == [STATUS_DONE]:
                break
            if late:
                raise GaltonError(f"{self._subject} never finished its job at level {job.level}")
        results = self._read(RESULT_BLOCK)
        if results["tag"] != self._tag:
            raise GaltonError(f"{self._subject} gave tag {results['tag']} for job {self._tag}")
        self._check_leds("after a job", lit="done")
        self._check_baud()
        return decode_sums(results)

    def close(self) -> None:
        self._gates.close()

    def _check_identity(self, core: Core) -> None:
        identity = self._read(IDENTITY_BLOCK)
        if identity["design_hash"] != core.design_hash:
            raise GaltonError(
                f"{self._subject} has design hash {identity['design_hash']:016x} and "
                f"{identity['lanes']} lanes, where this core has {core.design_hash:016x} and "
                f"{core.lanes}. Give the problem and --lanes that it was built with"
            )
        if identity["clock_hz"] != self.clock_hz:
            raise GaltonError(
                f"{self._subject}'s PLL gives {self.clock_hz} Hz, and its core was made for "
                f"{identity['clock_hz']} Hz"
            )
        self._check_leds("before any job", lit=None)

    def _check_leds(self, when: str, lit: str | None) -> None:
        for name in ("busy", "done"):
            if self._lit[name] != (name == lit):
                raise GaltonError(
                    f"{self._subject} has the `{name}` LED, on pin {self._pins[name].site}, "
                    f"{'lit' if self._lit[name] else 'dark'} {when}"
                )

    def _check_baud(self) -> None:
        if abs(self.measured_baud / self._baud - 1) > _BAUD_TOLERANCE:
            raise GaltonError(
                f"{self._subject} sends at {self.measured_baud:.0f} baud, not {self._baud}"
            )

    def _read(self, block: range) -> dict[str, int]:
        return decode_block(block, self._ask([Read(block.start, len(block))]))

    def _ask(self, operations: Iterable[Operation]) -> list[int]:
        return [word for part in protocol.pack_requests(operations) for word in self._request(part)]

    def _request(self, operations: list[Operation]) -> tuple[int, ...]:
        self._sequence += 1
        request = protocol.encode_request(self._sequence, operations)
        heard = self._drive(_line_levels(request, self._bit_clocks))
        # Stuffing can double the reply.
        bits = 2 * protocol.reply_bytes(operations) * protocol.BITS_PER_BYTE
        deadline = self.clocks + bits * self._bit_clocks + _REQUEST_CLOCKS
        due = self._sequence, protocol.words_read(operations)
        while self.clocks < deadline:
            heard += self._wait(round(2 * protocol.BITS_PER_BYTE * self._bit_clocks))
            for reply in protocol.ReplyDecoder().feed(_line_bytes(heard, self._bit_clocks)):
                if (reply.sequence, len(reply.words)) == due:
                    self._time_bits(heard)
                    return reply.words
        raise GaltonError(
            f"{self._subject} gave no valid reply to request {self._sequence} at {self._baud} "
            f"baud, from `rx` on pin {self._pins['rx'].site} to `tx` on pin {self._pins['tx'].site}"
        )

    def _time_bits(self, levels: bytes) -> None:
        """Edges within a byte of each other are a whole number of bits apart."""
        gaps = np.diff(np.flatnonzero(np.diff(np.frombuffer(levels, np.uint8))))
        gaps = gaps[gaps < protocol.BITS_PER_BYTE * self._bit_clocks]
        self._timed_bits += int(np.rint(gaps / self._bit_clocks).sum())
        self._timed_clocks += int(gaps.sum())

    def _wait(self, clocks: int) -> bytes:
        return self._drive(np.ones(clocks, np.uint8))

    def _drive(self, rx: np.ndarray) -> bytes:
        """The level of `tx` on each clock."""
        self.clocks += len(rx)
        heard = []
        for start in range(0, len(rx), _BURST):
            seen = self._gates.run(rx=rx[start : start + _BURST])
            heard.append(seen["tx"].astype(np.uint8).tobytes())
            self._lit = {n: seen[n][-1] != self._pins[n].inverted for n in ("busy", "done")}
        return b"".join(heard)


def _line_levels(data: bytes, bit_clocks: float) -> np.ndarray:
    """`data` on an 8N1 line, as its level on each clock."""
    bits = np.array([[0, *(byte >> i & 1 for i in range(8)), 1] for byte in data], np.uint8).ravel()
    return bits[(np.arange(int(len(bits) * bit_clocks)) / bit_clocks).astype(int)]


def _line_bytes(levels: bytes, bit_clocks: float) -> bytes:
    """The whole bytes on an 8N1 line, sampled in the middle of each bit."""
    *middles, stop = (int((bit + 0.5) * bit_clocks) for bit in range(1, protocol.BITS_PER_BYTE))
    data, start = bytearray(), levels.find(0)
    while 0 <= start < len(levels) - stop:
        if levels[start + stop]:
            data.append(sum(levels[start + at] << i for i, at in enumerate(middles)))
        start = levels.find(0, start + stop)
    return bytes(data)
