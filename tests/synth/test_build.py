"""`galton build`: real builds of a core, and a counter on each board for what goes wrong."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sysconfig
from dataclasses import replace
from pathlib import Path

import pytest
from amaranth import Cat, Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from cli_support import run_galton
from shared_builds import shared_build

from galton.backends.planning import plan_for
from galton.problems.loading import load_problem
from galton.scheme.cache import cache_folder
from galton.scheme.errors import GaltonError, InputError
from galton.synth.boards.catalogue import BOARDS
from galton.synth.boards.programmer import find_build
from galton.synth.flow import builder as flow
from galton.synth.flow import netlist, routing, tools
from galton.synth.flow.progress import Progress
from galton.synth.flow.report import Usage, read_report
from galton.synth.placement.ecp5 import Ecp5Design
from galton.synth.vendors.pll import MHZ
from galton.synth.vendors.toolchain import toolchain_for

ICEBREAKER, ULX3S = BOARDS["icebreaker"], BOARDS["ulx3s-85f"]


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("GALTON_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def icebreaker(tmp_path_factory):
    """The shared build's folder, and the cache that it filled."""
    return shared_build(ICEBREAKER.name, tmp_path_factory), cache_folder()


def test_a_small_bitstream_is_built_and_serves_another_contract_from_the_cache(
    icebreaker, monkeypatch
):
    folder, cache = icebreaker
    first = read_report(folder)
    assert (first.board, first.lanes) == ("icebreaker", 1)
    assert first.fmax_mhz >= first.clock_mhz >= ICEBREAKER.clock_mhz
    assert first.utilisation["multipliers"] == Usage(used=3, available=8)

    monkeypatch.setenv("GALTON_CACHE", str(cache))
    Path("put.toml").write_text(
        'maturity = 2\nrate = 0.01\nmodel = {kind = "gbm", spot = 50, volatility = 0.3}\n'
        'payoff = {kind = "european", type = "put", strike = 45}\n'
    )
    options = "--board", "icebreaker", "--lanes", 1, "--out", "a folder", "--json"
    done = run_galton("build", "put.toml", *options)
    assert done.returncode == 0 and done.stderr.count("in the cache") == 3, done.stderr
    bitstream = Path(json.loads(done.stdout)["bitstream"]).read_bytes()
    assert bitstream == (folder / first.bitstream).read_bytes()
    assert find_build(ICEBREAKER, None)[0] == Path("a folder").resolve()


@pytest.mark.slow
def test_a_small_core_meets_150_mhz_on_the_ulx3s(tmp_path_factory):
    folder = shared_build(ULX3S.name, tmp_path_factory)
    report = read_report(folder)
    assert report.fmax_mhz > report.clock_mhz >= 150 and report.placer == "galton"
    assert report.utilisation["multipliers"] == Usage(used=3, available=156)
    assert b"LFE5U-85F" in (folder / report.bitstream).read_bytes()[:100]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--board", "ulx3s"], "unknown board"),
        (["--lanes", 0], "lanes must be"),
        (["--lanes", 64], "multipliers of 156"),
        (["--clock", "nan"], "PLL gives"),
        (["--clock", 10], "baud is out of reach"),
        (["--board", "icebreaker", "--baud", 12_000_000], "out of reach of a 30 MHz clock"),
        (["--baud", 0], "baud is out of reach"),
        (["--baud", 123_456], "It tries 9600, "),
    ],
)
def test_bad_input_is_refused_before_any_file_is_written(options, cause):
    done = run_galton("build", "call", *options)
    assert done.returncode == 2 and cause in done.stderr
    assert not Path("build").exists()


def test_missing_tools_name_the_extra(monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_path", lambda *_: str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("YOSYS", raising=False)
    with pytest.raises(GaltonError, match=r"\.\[synth\]"):
        tools.find_tool("yosys")


class Counter(wiring.Component):
    """Stands in for `BoardDesign`: a 48-bit counter through a RAM and some multipliers."""

    multipliers = 1

    def __init__(self, core, primitives, clock_hz, baud, constants):
        self.primitives, self.constants = primitives, constants
        super().__init__({"rx": In(1), "tx": Out(1), "busy": Out(1), "done": Out(1)})

    def elaborate(self, platform):
        m = Module()
        count = Signal(48)
        m.submodules.ram = ram = self.primitives.ram(8, 256)
        m.d.sync += [count.eq(count + 1), self.busy.eq(count[-1])]
        m.d.comb += [ram.write.eq(self.rx), ram.write_address.eq(count[8:])]
        m.d.comb += [ram.write_data.eq(count[16:]), ram.address[0].eq(count)]
        if self.constants:
            m.d.sync += self.done.eq((Cat(self.constants) & count).xor())
        value = ram.data[0]
        for _ in range(self.multipliers):
            m.submodules += (block := self.primitives.multiplier(signed(8), signed(8)))
            m.d.comb += [block.a.eq(value), block.b.eq(count)]
            value = block.product
        m.d.sync += self.tx.eq(value[7])
        return m


@pytest.fixture
def build_counter(monkeypatch):
    monkeypatch.setattr(netlist, "BoardDesign", Counter)
    core = plan_for(load_problem("call"), ICEBREAKER.name, 1).core
    return lambda board, **options: flow.build(
        core, board, Path("out"), problem="call", assets=1, **options
    )


def repeated_elsewhere(report):
    """The digest of the bitstream that the folder's script makes."""
    moved = Path("out").rename("moved")
    for made in (report.bitstream, "galton.json", "galton.routed.json"):
        (moved / made).unlink()
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    subprocess.run([moved / "build.sh"], env=os.environ | {"PATH": path}, check=True)
    return hashlib.sha256((moved / report.bitstream).read_bytes()).hexdigest()


@pytest.mark.slow
@pytest.mark.parametrize("board", ["icebreaker", "tang-nano-9k"])
def test_the_folders_script_makes_the_same_bitstream_elsewhere(board, build_counter):
    report = build_counter(BOARDS[board])
    assert report.utilisation["multipliers"].used == report.utilisation["block_rams"].used == 1
    assert report.clock_mhz == BOARDS[board].clock_mhz
    assert json.loads(Path("out/galton.routed.json").read_bytes())["modules"]
    assert repeated_elsewhere(report) == report.bitstream_sha256


def test_a_missed_clock_fails_the_build(build_counter):
    with pytest.raises(GaltonError, match=r"timing not met: .* --clock [\d.]+, fewer --lanes") as e:
        build_counter(ICEBREAKER, clock_hz=200 * MHZ)
    assert e.value.exit_status == 1 and not list(Path("out").glob("**/*.bin"))


def read_back(folder):
    """The PLL's ratio and the constants, from the routed netlist and from the bitstream."""
    (module,) = json.loads((folder / "galton.routed.json").read_bytes())["modules"].values()
    command = [tools.find_tool("ecpunpack"), "galton.bit", "unpacked"]
    subprocess.run(command, cwd=folder, check=True)
    sections = [text.splitlines() for text in (folder / "unpacked").read_text().split("\n\n")]

    def word(tile, name, default):
        lines = [line for lines in sections if lines and tile in lines[0] for line in lines]
        return next(
            (int(x.split()[2], 2) for x in lines if x.startswith(f"word: {name} ")), default
        )

    def ratio(divider):
        return divider("CLKOP_DIV") / divider("CLKI_DIV") / divider("CLKOS_DIV")

    routed, packed = {"clock_hz": 0, "uart_step": 0}, {"clock_hz": 0, "uart_step": 0}
    for cell in module["cells"].values():
        given = cell["parameters"]
        if cell["type"] == "EHXPLLL":
            routed["ratio"] = ratio(lambda name, given=given: int(given[name], 2))
            packed["ratio"] = ratio(lambda name: word(":PLL", name, 0) + 1)
        elif mark := cell["attributes"].get("galton_constant"):
            name, index = mark.split(":")
            x, y, lut = cell["attributes"]["NEXTPNR_BEL"].split("/")
            tables = int(given["INITVAL"], 2), word(f" R{y[1:]}C{x[1:]}:", f"{lut}.INIT", 0xFFFF)
            for values, table in zip((routed, packed), tables, strict=True):
                values[name] |= {0: 0, 0xFFFF: 1}[table] << int(index)
    return routed, packed


@pytest.mark.slow
def test_an_ecp5_gets_its_clock_after_routing(build_counter):
    report = build_counter(ULX3S, baud=115_200)
    assert report.clock_mhz != ULX3S.clock_mhz and report.clock_mhz <= 0.97 * report.fmax_mhz
    routed, packed = read_back(Path("out"))
    assert routed == packed
    assert 25 * routed["ratio"] == pytest.approx(report.clock_mhz)
    assert routed["clock_hz"] == round(report.clock_mhz * MHZ)
    width = len(toolchain_for(ULX3S).adjustable_clock(150 * MHZ, 115_200).constants.uart_step)
    rate = routed["uart_step"] * routed["clock_hz"] / 2**width
    assert rate == pytest.approx(115_200, rel=1e-3) and report.baud == 115_200
    assert Path("out/galton.config").read_text().count("PULLMODE UP") == 2
    assert repeated_elsewhere(report) == report.bitstream_sha256

    # Other tools may route more slowly, and the script must then not pack.
    Path("moved/galton.timing.json").write_text('{"fmax": {"clk": {"achieved": 90}}}')
    line = next(x for x in Path("moved/build.sh").read_text().splitlines() if "set_clock" in x)
    done = subprocess.run(line, shell=True, cwd="moved", capture_output=True, text=True)
    assert done.returncode == 1 and "routed for only 90.0 MHz" in done.stderr


@pytest.mark.slow
def test_a_clock_that_is_asked_for_is_kept_on_an_ecp5(build_counter):
    report = build_counter(ULX3S, clock_hz=100 * MHZ)
    assert report.clock_mhz == 100 < 0.9 * report.fmax_mhz
    routed, packed = read_back(Path("out"))
    assert routed == packed and routed["clock_hz"] == 100 * MHZ
    assert 25 * routed["ratio"] == pytest.approx(100)


def settings_in(config):
    """Each tile's settings, without its wiring and the LUTs whose inputs the router may swap."""
    sections = (text.splitlines() for text in config.read_text().split("\n\n"))
    wiring = re.compile(r"arc: |word: SLICE.\.K\d\.INIT|enum: SLICE.\.[A-D]\dMUX")
    kept = ([line for line in lines if not wiring.match(line)] for lines in sections)
    return sorted(sorted(lines) for lines in kept if len(lines) > 1)


@pytest.mark.slow
def test_nextpnr_places_without_a_compiler_and_its_sites_give_the_same_chip_once_set(
    build_counter, monkeypatch
):
    warnings, progress = [], Progress()
    progress.warn = warnings.append
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "no-such-compiler")
        assert build_counter(ULX3S, clock_hz=100 * MHZ, progress=progress).placer == "static"
    assert len(warnings) == 1 and "no C++ compiler" in warnings[0]
    direct = Path("out").rename("direct")

    # Nothing may be lost as the packed netlist leaves nextpnr and comes back.
    (module,) = json.loads((direct / "galton.routed.json").read_bytes())["modules"].values()
    sites = {name: cell["attributes"]["NEXTPNR_BEL"] for name, cell in module["cells"].items()}
    own_sites = Ecp5Design.sites
    monkeypatch.setattr(
        Ecp5Design, "sites", lambda *given: {name: sites[name] for name in own_sites(*given)}
    )
    assert build_counter(ULX3S, clock_hz=100 * MHZ).placer == "galton"
    assert settings_in(Path("out/galton.config")) == settings_in(direct / "galton.config")


@pytest.mark.slow
def test_the_same_design_is_built_once(build_counter, monkeypatch):
    ran, run_tool = [], tools.run_tool

    def counted(command, *more):
        ran.append(command[0])
        return run_tool(command, *more)

    monkeypatch.setattr(tools, "run_tool", counted)
    first = build_counter(ICEBREAKER, cache=Path("cache"))
    files = {path.name: path.read_bytes() for path in Path("out").glob("galton.*")}
    shutil.rmtree("out")
    again = build_counter(ICEBREAKER, cache=Path("cache"))
    assert ran == ["yosys", "nextpnr-ice40", "icepack"]
    assert replace(again, seconds=first.seconds) == first
    assert {path.name: path.read_bytes() for path in Path("out").glob("galton.*")} == files
    other = build_counter(ICEBREAKER, cache=Path("cache"), seed=2)
    assert ran[3:] == ["nextpnr-ice40", "icepack"]
    assert other.bitstream_sha256 != first.bitstream_sha256


def test_nextpnrs_count_before_packing_refuses_nothing():
    log = "RAM LUTs:  13936/10455  133%\nDevice utilisation:\nTRELLIS_RAMW:  {}/  10455  33%\n"
    routing._check_utilisation(log.format(3484), toolchain_for(ULX3S))
    with pytest.raises(InputError, match=r"needs 10456 lut rams of 10455$"):
        routing._check_utilisation(log.format(10456), toolchain_for(ULX3S))


def test_what_only_nextpnr_finds_too_large_is_named_too(build_counter, monkeypatch):
    monkeypatch.setattr(Counter, "multipliers", 9)
    with pytest.raises(InputError, match="does not fit icebreaker: it needs 9 multipliers of 8"):
        build_counter(ICEBREAKER)
