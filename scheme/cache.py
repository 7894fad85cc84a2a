"""Compiled files, kept between runs under a digest of all that went into them."""

from __future__ import annotations

import hashlib
import os
import platform
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from filelock import FileLock
from platformdirs import user_cache_path

from galton.scheme.errors import GaltonError

_SOURCE_SUFFIXES = (".py", ".cpp", ".h", ".v")


def compiler() -> str:
    """The C++ compiler as a shell would read it: `$CXX`, or else the first one on PATH."""
    names = [os.environ["CXX"]] if os.environ.get("CXX") else ["g++", "c++", "clang++"]
    for name in names:
        if shutil.which(name):
            return shlex.quote(name)
        with suppress(ValueError, IndexError):
            if shutil.which(shlex.split(name)[0]):
                return name
    raise GaltonError(
        f"this backend needs a C++ compiler, and {names[0]} was not found. Install one, or use "
        "--backend golden, which gives the same integers without it."
    )


def source_digest(*packages: ModuleType) -> str:
    """A digest of the source files of `packages` and their subpackages.

    It is the same for a checkout and for an installed copy, whatever their line ends.
    """
    files = {}
    for package in packages:
        folder = Path(package.__path__[0])
        for path in folder.rglob("*"):
            name = "/".join([*package.__name__.split("."), *path.relative_to(folder).parts])
            # Editors keep their own files under names that start with a dot.
            if path.suffix in _SOURCE_SUFFIXES and "/." not in name:
                files[name] = path
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        digest.update(b"\0".join([name.encode(), path.read_bytes().replace(b"\r\n", b"\n"), b""]))
    return digest.hexdigest()


def cache_folder() -> Path:
    """`$GALTON_CACHE`, or else the user's cache folder."""
    return Path(os.environ.get("GALTON_CACHE") or user_cache_path("galton"))


def cached(kind: str, key: Iterable[str], build: Callable[[Path], Path]) -> Path:
    """The file or folder that `build` makes in an empty folder, made only once for each `key`.

    `kind` starts the entry's name, and `key` must hold everything that the result depends on.
    An entry appears whole or not at all, so an interrupted or concurrent build does no harm.
    """
    digest = hashlib.sha256("\0".join([platform.machine(), *key]).encode()).hexdigest()[:24]
    entry = cache_folder() / f"{kind}-{digest}"
    if entry.exists():
        return entry
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{entry}.lock"), tempfile.TemporaryDirectory(prefix="galton-") as scratch:
            if not entry.exists():
                made = build(Path(scratch))
                with tempfile.TemporaryDirectory(dir=entry.parent) as beside:
                    Path(shutil.move(made, beside)).rename(entry)
    except OSError as error:
        raise GaltonError(
            f"cannot write to the cache in {entry.parent}: {error.strerror}. Set GALTON_CACHE to "
            "a folder that you can write to."
        ) from None
    return entry
