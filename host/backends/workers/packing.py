"""A backend and a plan, packed for a worker in another process or on another machine."""

from __future__ import annotations

import pickle
import sys
import threading
from contextlib import ExitStack
from functools import lru_cache
from io import BytesIO
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

import galton
from galton import golden, hdl, scheme, sim, synth
from galton.backends.base import AnyPlan, Device
from galton.backends.devices import open_device
from galton.problems.neighbours import Neighbours, visible_neighbours
from galton.scheme.cache import source_digest
from galton.scheme.errors import GaltonError, InputError
from galton.scheme.interface.job import Job, Sums
from galton.scheme.trace.sde import MAX_NODES

_PACKAGES = (galton, golden, hdl, scheme, sim, synth)
#: Two commits can share a version number, so the source itself is compared. It is read on import,
#: because a running worker keeps its code when the files change.
CODE_VERSION = f"{galton.__version__} (source {source_digest(*_PACKAGES)[:12]})"

_packing = threading.Lock()
_thread = threading.local()


class PackedPlan(NamedTuple):
    """The sender's `CODE_VERSION`, the backend's name, and the pickled plan."""

    version: str
    backend: str
    plan: bytes


class _Pickler(cloudpickle.Pickler):
    """Sends a problem file's modules whole, and notes whose functions it meets."""

    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.met: dict[Neighbours, None] = {}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType) and (neighbours := Neighbours.of(obj.__globals__)):
            self.met[neighbours] = None
        if type(obj) is ModuleType and (
            Neighbours.of(vars(obj)) or sys.modules.get(obj.__name__) is not obj
        ):
            local = ("__builtins__", "__loader__", "__spec__")
            state = {name: value for name, value in vars(obj).items() if name not in local}
            return _empty_module, (obj.__name__,), state
        return super().reducer_override(obj)


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _pickled(plan: AnyPlan) -> bytes:
    """Two pickles in a row: the plan, and what its functions will import when they run."""
    file = BytesIO()
    pickler = _Pickler(file)
    pickler.dump(plan)
    pickler.dump([(each.folders, each.needed_later()) for each in pickler.met])
    return file.getvalue()


@lru_cache(maxsize=2)
def pack(backend: str, plan: AnyPlan) -> PackedPlan:
    """`plan` in a form that a worker can run on `backend`.

    A float plan holds the user's own functions, so they are packed with it.
    """
    with _packing:
        # Cloudpickle would send these by name, and a worker may be unable to import them.
        modules, limit = visible_neighbours(), sys.getrecursionlimit()
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        # Pickling recurses along the graph's longest chain.
        sys.setrecursionlimit(limit + 8 * MAX_NODES)
        try:
            return PackedPlan(CODE_VERSION, backend, _pickled(plan))
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise InputError(
                f"this problem cannot be sent to a worker: {error}. Leave out --workers and "
                "--scheduler, or use --backend cpu, which sends only numbers"
            ) from None
        finally:
            sys.setrecursionlimit(limit)
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _unpacked(packed: PackedPlan) -> tuple[AnyPlan, Device, list[Neighbours]]:
    """The plan, a device and the problem's modules. A thread keeps them for its next slice."""
    if getattr(_thread, "packed", None) != packed:
        if packed.version != CODE_VERSION:
            raise GaltonError(
                f"a worker has galton {CODE_VERSION}, and this program {packed.version}. Install "
                "the same code on every machine, and start the workers again"
            )
        unpickler = pickle.Unpickler(BytesIO(packed.plan))
        plan = unpickler.load()
        neighbours = [Neighbours(folders, modules) for folders, modules in unpickler.load()]
        device = open_device(packed.backend, plan, threads=1)
        if hasattr(_thread, "device"):
            _thread.device.close()
        _thread.packed, _thread.plan, _thread.device = packed, plan, device
        _thread.neighbours = neighbours
    return _thread.plan, _thread.device, _thread.neighbours


def run_slice(packed: PackedPlan, job: Job) -> Sums:
    """Runs `job` in a worker. Every failure becomes a `GaltonError`, which can be sent back."""
    try:
        plan, device, neighbours = _unpacked(packed)
        with ExitStack() as stack:
            for each in neighbours:
                stack.enter_context(each.in_place())
            return device.run(plan, job)
    except GaltonError:
        raise
    except Exception as error:
        raise GaltonError(f"a worker failed: {type(error).__name__}: {error}") from None
