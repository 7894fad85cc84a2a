"""The engine's exported Verilog under Verilator, driven through its registers."""

from __future__ import annotations

import ctypes
from functools import cache
from importlib import metadata
from pathlib import Path

from amaranth.back import verilog

from galton import hdl, scheme
from galton.hdl.control.bus import READ_LATENCY
from galton.hdl.control.engine import Engine
from galton.scheme.cache import cached, source_digest
from galton.scheme.compiler.core import Core
from galton.scheme.compiler.plan import Plan
from galton.scheme.errors import GaltonError, InputError
from galton.scheme.interface.job import Job, Sums
from galton.scheme.interface.registers import FIXED, RESULT_BLOCK, decode_block, decode_sums
from galton.sim.verilator import compile_model

HARNESS = Path(__file__).with_name("engine.cpp")

#: The simulation returns to Python after this many clocks, so that Ctrl-C can be seen.
_BURST = 1 << 16


@cache
def _gateware_digest() -> str:
    return source_digest(hdl, scheme)


def engine_verilog(core: Core) -> str:
    """The portable engine as the module `engine`. Cached, since exporting takes seconds."""

    def export(folder: Path) -> Path:
        path = folder / "engine.v"
        path.write_text(verilog.convert(Engine(core), name="engine", emit_src=False))
        return path

    key = [str(core.design_hash), metadata.version("amaranth"), _gateware_digest()]
    return cached("verilog", key, export).read_text()


class RtlEngine:
    """A simulated engine for `core`, which keeps its state from job to job as a board would.

    `vcd` is a file to write waveforms to. `library` replaces the engine's own Verilog with another
    model, which has the same ports and was compiled with `HARNESS`.
    """

    def __init__(self, core: Core, vcd: Path | None = None, library: Path | None = None) -> None:
        if vcd is not None:
            try:
                vcd.open("a").close()
            except OSError as error:
                raise InputError(f"cannot write {vcd}: {error.strerror}") from None
        if library is None:
            sources = {"engine.v": engine_verilog(core)}
            library = compile_model(sources, "engine", HARNESS, trace=vcd is not None)
        self._model = model = ctypes.CDLL(str(library))
        handle, word = ctypes.c_void_p, ctypes.c_uint32
        model.engine_open.restype, model.engine_read.restype = handle, word
        model.engine_close.argtypes = [handle]
        model.engine_write.argtypes = [handle, word, ctypes.POINTER(word), word]
        model.engine_read.argtypes = [handle, word, word]
        model.engine_run.argtypes = [handle, ctypes.c_uint64]
        self._engine = model.engine_open(bytes(vcd) if vcd else None)
        self._tag = 0

    def write(self, address: int, words: list[int]) -> None:
        """Writes `words` to consecutive registers, from the word address `address`."""
        array = (ctypes.c_uint32 * len(words))(*words)
        self._model.engine_write(self._engine, address, array, len(words))

    def read(self, address: int) -> int:
        """The word at the word address `address`."""
        return self._model.engine_read(self._engine, address, READ_LATENCY)

    def run(self, plan: Plan, job: Job) -> Sums:
        """Sets the engine up from `plan`, runs `job` to its end, and reads the sums."""
        if self.read(FIXED["status"].address) & 1:
            self.write(FIXED["abort"].address, [1])
        for address, words in plan.writes(job):
            self.write(address, words)
        self._tag = self._tag % (2**32 - 1) + 1
        self.write(FIXED["start"].address, [self._tag])
        self.read(FIXED["status"].address)

        for _ in range(0, plan.core.most_cycles(job), _BURST):
            if not self._model.engine_run(self._engine, _BURST):
                words = [self.read(address) for address in RESULT_BLOCK]
                return decode_sums(decode_block(RESULT_BLOCK, words))
        raise GaltonError(f"the simulated hardware never finished its job at level {job.level}")

    def close(self) -> None:
        if self._engine is not None:
            self._model.engine_close(self._engine)
            self._engine = None
