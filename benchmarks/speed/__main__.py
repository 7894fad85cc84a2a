"""`make bench`: measure every engine, and write the figures into the docs and the README."""

from __future__ import annotations

import argparse
import platform
import re
import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from galton.scheme.cache import compiler
from galton.scheme.errors import GaltonError

from ..record import require_current
from . import backends, footprint, fpga, numpy_peer, plain_numpy, plot, quantlib, sobol, tables
from .common import CASES, PAPER_PROBLEMS, ROOT
from .results import Measured, Results
from .targets import targets

SAVED = Path(__file__).with_name("results.json")
PAGE, README = ROOT / "docs" / "performance.md", ROOT / "README.md"
PARTS = ("runs", "peers", "rates", "cycles", "fpga", "footprint")
#: Of the problems here, those on which Milstein's term is neither zero nor refused.
_MILSTEIN = ("max-call", "asian")


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        text = info.read_text()
        if found := re.search(r"cpu family\s*: (\d+)\nmodel\s*: (\d+)\nmodel name\s*: (.+)", text):
            processor = f"{found[3]} (family {found[1]}, model {found[2]})"
        processor += " with AVX-512" if "avx512f" in text else " with AVX2" * ("avx2" in text)
    said = subprocess.run([*shlex.split(compiler()), "--version"], capture_output=True, text=True)
    libraries = f"NumPy {version('numpy')} and QuantLib {version('QuantLib')}"
    return f"Measured on one core of {processor}, with {said.stdout.splitlines()[0]}, {libraries}."


def _rates(problem: str) -> dict[str, float]:
    own = ["cpu", "golden"] + ["rtl"] * (problem == "max-call")
    rates = {backend: backends.rate(backend, problem) for backend in own}
    if problem in PAPER_PROBLEMS:
        rates["numpy"] = plain_numpy.rate(problem)
    if problem in quantlib.PROBLEMS:
        rates["quantlib"] = quantlib.rate(problem)
    return rates


def _measure(part: str, problem: str, results: Results, simulated_lanes: int | None) -> None:
    measured = results.problems.setdefault(problem, Measured())
    if part == "runs":
        measured.workloads, results.machine = {"cpu": backends.workloads(problem)}, _machine()
        if problem in _MILSTEIN:
            measured.workloads["milstein"] = backends.workloads(problem, "milstein")
    elif part == "peers":
        measured.peers = {"numpy": numpy_peer.measure(problem), "sobol": sobol.measure(problem)}
        if problem in quantlib.PROBLEMS:
            measured.peers["quantlib"] = quantlib.measure(problem)
    elif part == "rates":
        measured.rates = _rates(problem)
    elif part == "cycles":
        if build := fpga.build_of(problem):
            measured.simulation = fpga.simulate(problem, simulated_lanes or build.lanes)
    elif part == "fpga":
        measured.fpga = None
        if build := fpga.build_of(problem):
            measured.simulation = measured.simulation or fpga.simulate(problem, 2)
            loads = measured.workloads.get("cpu") or backends.workloads(problem)
            measured.fpga = fpga.measure(problem, build, measured.simulation, loads)
    elif problem == "max-call":
        results.footprint = footprint.measure()


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "--only", nargs="*", choices=PARTS, default=PARTS, help="measure these, and keep the rest"
    )
    parser.add_argument(
        "--problems", nargs="+", choices=CASES, default=CASES, help="likewise, for problems"
    )
    parser.add_argument(
        "--simulated-lanes", type=int, metavar="N", help="simulate N lanes, not a build's own"
    )
    return parser.parse_args()


def main() -> int:
    options = _options()
    results = Results.model_validate_json(SAVED.read_text()) if SAVED.exists() else Results()
    try:
        # A problem's engines run one after the other, so that they meet much the same load.
        for problem in options.problems:
            for part in (part for part in PARTS if part in options.only):
                print(f"Measuring: {problem}, {part}", file=sys.stderr)
                _measure(part, problem, results, options.simulated_lanes)
                SAVED.write_text(results.model_dump_json() + "\n")

        if missing := [name for name in CASES if not results.has_host_parts(name)]:
            raise GaltonError(f"the tables need runs, peers and rates of {', '.join(missing)}")
        sections = tables.sections(results)
        for page in (PAGE, README):
            filled = tables.fill(page.read_text(encoding="utf-8"), sections)
            page.write_text(filled, encoding="utf-8")
        plot.draw(results, PAGE.with_suffix(".png"))
        print(*sections.values(), sep="\n\n", flush=True)
        require_current()
    except GaltonError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return not all(target.met for target in targets(results))


if __name__ == "__main__":
    sys.exit(main())
