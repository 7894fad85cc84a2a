"""The machine that runs the audit's routines in C++. It is compiled once, for all problems."""

from __future__ import annotations

import ctypes
import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from galton.golden.bias.machine import Machine
from galton.golden.bias.tape import Routine
from galton.scheme.cache import cached, compiler
from galton.scheme.errors import GaltonError

#: A fused multiply and add would round differently from NumPy.
_FLAGS = (
    *("-std=gnu++17", "-O2", "-fPIC", "-shared", "-fvisibility=hidden", "-fopenmp-simd"),
    *("-fwrapv", "-fno-strict-aliasing", "-fno-math-errno", "-fno-trapping-math"),
    "-ffp-contract=off",
)
#: Paths in a block: few enough to stay in the cache, or many where Python is called for each.
_WIDTH, _CALLING_WIDTH = 64, 1024

_Call = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64
)


def _arrays(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([(each.ctypes.data, len(each)) for each in arrays], dtype=np.int64)


class CompiledMachine(Machine):
    """Gives the bits that `Machine` gives. Other threads run while it does."""

    def __init__(self, name: str) -> None:
        text = resources.files("galton.audit").joinpath("machine.cpp").read_text()
        self._ops = {op: number for number, op in enumerate(re.findall(r"case op_(\w+):", text))}
        source = f"enum Op {{ {', '.join(f'op_{op}' for op in self._ops)} }};\n{text}"
        self._run = ctypes.CDLL(str(_library(name, source))).run_routine
        self._run.argtypes, self._run.restype = [ctypes.c_void_p], None
        self._encoded: WeakKeyDictionary[Routine, Any] = WeakKeyDictionary()

    def _chunk_paths(self, steps: int) -> int:
        # Some milliseconds of work, unless a block of paths would then be too narrow.
        return max(min((1 << 16) // steps // _WIDTH * _WIDTH, 8192), min(_WIDTH, 2**20 // steps), 8)

    def _encode(self, routine: Routine) -> tuple[list[int], list[np.ndarray]]:
        """The fields of a `Run` that belong to the routine, and the arrays that they point to."""
        sections = routine.set_up, routine.each_step, routine.advance, routine.finish
        rows = [(self._ops[each.op], *each[1:]) for section in sections for each in section]
        code, outputs = np.array(rows, dtype=np.int64), np.array(routine.outputs, dtype=np.int64)
        tables = _arrays(routine.tables)
        fields = [code.ctypes.data, *np.cumsum([len(section) for section in sections])]
        fields += [routine.constants.ctypes.data, len(routine.constants)]
        fields += [outputs.ctypes.data, len(outputs), tables.ctypes.data]
        return fields, [code, outputs, tables]

    def run(
        self,
        routine: Routine,
        paths: range,
        steps: int = 1,
        inputs: Sequence[np.ndarray] = (),
    ) -> np.ndarray:
        self._check_stop()
        if routine not in self._encoded:
            self._encoded[routine] = self._encode(routine)
        inputs = [np.ascontiguousarray(each) for each in inputs]
        if any(each.shape[1:] != (len(paths),) or each.itemsize != 8 for each in inputs):
            raise ValueError("an input needs a column of 64-bit words for each path")
        width = _CALLING_WIDTH if routine.functions else _WIDTH
        # Seven words to spare let the registers start on a cache line.
        registers = np.empty(routine.registers * width + 7)
        start = -(-registers.ctypes.data // 64) * 64
        results = np.empty((len(routine.outputs), len(paths)))
        raised: list[BaseException] = []

        def call(function: int, source: int, target: int, count: int) -> int:
            try:
                x, y = (
                    registers[(address - registers.ctypes.data) // 8 :][:count]
                    for address in (source, target)
                )
                y[:] = routine.functions[function](x)
            except BaseException as error:
                # ctypes would print and drop it, even if it is Ctrl-C.
                raised.append(error)
            return len(raised)

        callback, given = _Call(call) if routine.functions else None, _arrays(inputs)
        fields = [*self._encoded[routine][0], given.ctypes.data, paths.start, len(paths), steps]
        fields += [width, start, results.ctypes.data, _address(callback)]
        request = np.array(fields, dtype=np.int64)
        with np.errstate(all="ignore"):
            self._run(request.ctypes.data)
        if raised:
            raise raised[0]
        return results


def _address(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def _library(name: str, source: str) -> Path:
    for target in (["-march=native"], []):
        command = [*shlex.split(name), *target, *_FLAGS]
        # The macros name the compiler's version and the instructions that it will use.
        probe = [*command, "-dM", "-E", "-x", "c++", os.devnull]
        macros = subprocess.run(probe, capture_output=True, errors="replace")
        if macros.returncode == 0:
            break

    def build(folder: Path) -> Path:
        (folder / "machine.cpp").write_text(source)
        arguments = [*command, "machine.cpp", "-o", "machine.so"]
        done = subprocess.run(arguments, cwd=folder, capture_output=True, errors="replace")
        if done.returncode:
            raise GaltonError(f"{command[0]} could not compile the audit:\n{done.stderr[-2000:]}")
        return folder / "machine.so"

    return cached("audit", [*command, macros.stdout, source], build)


@cache
def fastest_machine() -> Machine:
    """The compiled machine, or NumPy's where that cannot be had. Only their speed differs."""
    if ctypes.sizeof(ctypes.c_void_p) != 8:
        return Machine()
    try:
        return CompiledMachine(compiler())
    except (GaltonError, OSError):
        return Machine()
