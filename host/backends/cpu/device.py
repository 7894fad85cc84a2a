"""The datapath compiled for this processor: the golden model's integers, much faster."""

from __future__ import annotations

import array
import ctypes
import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from galton.backends.base import Device
from galton.backends.cpu.source import kernel_source
from galton.backends.cpu.statements import padded_size
from galton.scheme.cache import cache_folder, cached, compiler
from galton.scheme.compiler.core import Core
from galton.scheme.compiler.plan import Plan
from galton.scheme.errors import GaltonError
from galton.scheme.interface.job import Job, Sums
from galton.scheme.laws import lfsr

NATIVE = ("-march=native",)
_FLAGS = ("-std=gnu++17", "-O2", "-fwrapv", "-fPIC", "-shared", "-fvisibility=hidden")

#: Fine path steps that a thread takes at a time: some hundredths of a second.
_PIECE_STEPS = 1 << 24
#: A job of fewer steps runs on the calling thread, as handing it over would take a good share of
#: its time. It is too short to hold Ctrl-C up.
_FEWEST_SHARED_STEPS = 1 << 18


class _Table(ctypes.Structure):
    _fields_ = (
        ("words", ctypes.POINTER(ctypes.c_uint32)),
        *((name, ctypes.c_uint32) for name in ("columns", "index_bits", "uniform_bits")),
    )


class _Interval(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_uint32) for name in ("steps", "ends_on_date")),
        ("tables", ctypes.POINTER(_Table)),
        *((name, ctypes.POINTER(ctypes.c_int64)) for name in ("fine", "coarse")),
    )


class _Request(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_uint32) for name in ("coupled", "path_steps", "lanes", "samples")),
        ("start", ctypes.c_uint32 * 4),
        ("interval_count", ctypes.c_uint32),
        ("intervals", ctypes.POINTER(_Interval)),
        ("entries", ctypes.POINTER(ctypes.POINTER(ctypes.c_int32))),
        ("stop", ctypes.POINTER(ctypes.c_int)),
    )


def _array(kind: Any, items: Sequence[Any]) -> Any:
    return (kind * len(items))(*items)


def _numbers(kind: Any, items: Sequence[int]) -> Any:
    """As `_array`, several times faster."""
    return (kind * len(items)).from_buffer_copy(array.array(kind._type_, items))


def _tables(plan: Plan, level: int, kind: int) -> Any:
    tables = [
        _Table(_numbers(ctypes.c_uint32, t.words), len(t.words), t.index_bits, t.uniform_bits)
        for t in plan.tables(level, kind)
    ]
    return _array(_Table, tables)


@lru_cache(maxsize=64)
def _level_inputs(plan: Plan, level: int) -> list[Any]:
    grid = plan.grid
    # Only jump tables differ between the kinds of base step.
    kind_of = grid.kind_of if plan.laws else [0] * len(grid.cuts)
    tables = {kind: _tables(plan, level, kind) for kind in set(kind_of)}
    settings = plan.settings[level].tolist(), plan.coarse_settings(level).tolist()
    term_steps = plan.term_steps(level)
    intervals = [
        _Interval(
            cuts << level,
            number < grid.dates,
            tables[kind_of[number]],
            *(_numbers(ctypes.c_int64, side[number] + term_steps) for side in settings),
        )
        for number, cuts in enumerate(grid.cuts)
    ]
    entries = [
        _numbers(ctypes.c_int32, words.tolist() + [0] * (padded_size(len(words)) - len(words)))
        for words in plan.entries
    ]
    return [
        len(intervals),
        _array(_Interval, intervals),
        _array(ctypes.POINTER(ctypes.c_int32), entries),
    ]


def _start(plan: Plan, job: Job) -> tuple[int, ...]:
    """How far each component of `plan.seed_state` lies from the origin. The kernel jumps there."""
    words = lfsr.stream_start(job.seed, job.level, job.stream)
    words += job.first_batch * job.path_steps * plan.core.slots
    return tuple(words % component.period for component in lfsr.COMPONENTS)


def available_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _toolchain(name: str, target: tuple[str, ...]) -> tuple[list[str], str]:
    """The command for `target`, or for any processor if the compiler does not know that one.

    With it come its macros, which name the compiler's version and the instructions it will use.
    """
    for command in (shlex.split(name) + list(target), shlex.split(name)):
        probe = [*command, "-dM", "-E", "-x", "c++", os.devnull]
        done = subprocess.run(probe, capture_output=True, text=True, errors="replace")
        if done.returncode == 0:
            break
    return [*command, *_FLAGS], done.stdout


def compile_kernel(core: Core, target: tuple[str, ...] = NATIVE) -> Path:
    source = kernel_source(core)
    command, macros = _toolchain(compiler(), target)

    def build(folder: Path) -> Path:
        (folder / "kernel.cpp").write_text(source)
        arguments = [*command, "kernel.cpp", "-o", "kernel.so"]
        done = subprocess.run(arguments, cwd=folder, capture_output=True, errors="replace")
        if done.returncode:
            raise GaltonError(
                f"{command[0]} could not compile the cpu backend; --backend golden needs no "
                f"compiler and gives the same integers. It said:\n{done.stderr[-2000:]}"
            )
        return folder / "kernel.so"

    return cached("cpu", [*command, macros, source], build)


#: A book opens a device for each of its contracts, and most of them share a datapath.
_loaded: dict[tuple[object, ...], ctypes.CDLL] = {}


def _load_kernel(core: Core, target: tuple[str, ...]) -> ctypes.CDLL:
    key = core.datapath.digest, target, compiler(), cache_folder()
    if key not in _loaded:
        library = compile_kernel(core, target)
        try:
            _loaded[key] = ctypes.CDLL(str(library))
        except OSError as error:
            raise GaltonError(f"cannot load {error}. Delete it, and run again.") from None
    return _loaded[key]


class CpuDevice(Device):
    """Runs each job on `threads` threads, by default one for each processor."""

    slice_steps = 4 * _PIECE_STEPS

    def __init__(
        self, core: Core, threads: int | None = None, target: tuple[str, ...] = NATIVE
    ) -> None:
        self._kernel = _load_kernel(core, target)
        self._datapath = core.datapath
        self._threads = threads or available_cpus()
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="galton-cpu")
        self.slice_steps *= self._threads

    def _pieces(self, core: Core, job: Job) -> Iterator[Job]:
        """Whole vectors of batches, so few that the squares cannot fill 63 bits."""
        share = min(_PIECE_STEPS, max(job.steps // self._threads + 1, _PIECE_STEPS >> 6))
        vector = core.batch_size * -(-self._kernel.vector_strands() // core.lanes) * job.path_steps
        payoff = core.datapath.path.nodes[core.datapath.path.outputs[0]]
        most = 2**62 // max(payoff.high - payoff.low, -payoff.low, payoff.high, 1) ** 2
        steps = min(-(-share // vector) * vector, min(most, 2**29) * job.path_steps)
        rest: Job | None = job
        while rest is not None:
            piece, rest = rest.split(core.batch_size, steps)
            yield piece

    def _run_piece(self, plan: Plan, job: Job, stop: ctypes.c_int) -> Sums:
        head = job.coupled, job.path_steps, plan.core.lanes, job.samples, _start(plan, job)
        request = _Request(*head, *_level_inputs(plan, job.level), ctypes.pointer(stop))
        totals = (ctypes.c_int64 * 4)()
        self._kernel.run_job(ctypes.byref(request), totals)
        return Sums(job.samples, *totals)

    def run(self, plan: Plan, job: Job) -> Sums:
        plan.check(job)
        if plan.core.datapath.digest != self._datapath.digest:
            raise GaltonError("this plan is for another core than the one that was compiled")
        stop, total = ctypes.c_int(0), Sums()
        vector = plan.core.batch_size * self._kernel.vector_strands()
        if (job.samples + vector) * job.path_steps < _FEWEST_SHARED_STEPS:
            return self._run_piece(plan, job, stop)
        rest: Job | None = job
        try:
            # A slice at a time, so that memory does not grow with the job.
            while rest is not None:
                part, rest = rest.split(plan.core.batch_size, 16 * self.slice_steps)
                pieces = self._pieces(plan.core, part)
                total = sum(self._pool.map(lambda p: self._run_piece(plan, p, stop), pieces), total)
        finally:
            # After Ctrl-C, the threads drop their work at their next step.
            stop.value = 1
        return total

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
