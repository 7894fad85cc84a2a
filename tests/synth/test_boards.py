import subprocess
import sys

import pytest

from galton.backends.planning import plan_for
from galton.problems.loading import load_problem
from galton.scheme.compiler.core import MAX_LANES
from galton.scheme.errors import InputError
from galton.scheme.finance.builtin import BUILT_INS
from galton.synth.boards import records
from galton.synth.boards.catalogue import BAUD_RATES, BOARDS, check_fit, default_clock_hz, get_board
from galton.synth.boards.records import Record
from galton.synth.boards.sizing import estimate, is_crowded
from galton.synth.vendors.pll import MHZ

ULX3S = BOARDS["ulx3s-85f"]


def core_of(problem, board="ulx3s-85f", lanes=None):
    return plan_for(load_problem(problem), board, lanes).core


def test_boards_need_no_fpga_tool():
    code = "import sys, galton.synth.boards.catalogue; sys.exit('amaranth' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_unknown_board_is_refused_with_the_nearest():
    assert get_board("ULX3S-85F") is ULX3S
    with pytest.raises(InputError, match="Did you mean 'icebreaker'"):
        get_board("icebraker")


@pytest.mark.parametrize("problem", BUILT_INS)
def test_default_lanes_fill_the_device(problem, monkeypatch):
    monkeypatch.setattr(records, "all_records", tuple)
    core = core_of(problem)
    need = estimate(ULX3S.family, core)
    logic, blocks = need.logic_share(ULX3S.capacity), need.block_share(ULX3S.capacity)
    assert logic <= 0.82 and blocks <= 1
    assert logic > 0.75 or blocks > 0.85 or core.lanes == MAX_LANES


def test_a_full_recorded_build_sets_the_lanes_and_a_small_one_does_not(monkeypatch):
    monkeypatch.setattr(records, "all_records", tuple)
    core = core_of("call")

    def lanes_with(*builds):
        made = [
            Record("call", ULX3S.name, core.datapath.digest, "", n, mhz, 200, "heap", 1, 0, 0, 0)
            for n, mhz in builds
        ]
        monkeypatch.setattr(records, "all_records", lambda: made)
        return core_of("call").lanes

    assert lanes_with((2, 175)) == core.lanes
    assert lanes_with((core.lanes, 125), (core.lanes - 2, 150)) == core.lanes - 2
    assert default_clock_hz(ULX3S, core) == 125 * MHZ


def test_the_clock_after_routing_is_3_to_5_percent_below_the_routed_one():
    for tenths in range(1000, int(10.3 * ULX3S.fastest_mhz), 9):
        assert 0.95 < ULX3S.pll_after_routing(tenths / 10).clock_hz / (tenths * 1e5) < 0.9701
    assert 0.97 < ULX3S.pll_after_routing(300).clock_hz / (ULX3S.fastest_mhz * MHZ) <= 1


def test_the_host_looks_for_each_boards_own_rate():
    assert {board.baud for board in BOARDS.values()} <= set(BAUD_RATES)


@pytest.mark.parametrize(
    ("problem", "board", "lanes", "lack"),
    [
        ("heston", "ulx3s-85f", 40, r"with 40 lanes: it needs \d+ multipliers of 156"),
        ("max-call", "ulx3s-85f", 60, r"about \d+ LUTs of 83640, about \d+ flip-flops of 83640"),
        ("max-call", "icebreaker", 1, r"with one lane: it needs \d+ block RAMs of 30"),
    ],
)
def test_a_core_that_does_not_fit_names_what_it_lacks(problem, board, lanes, lack):
    with pytest.raises(InputError, match=lack):
        check_fit(BOARDS[board], core_of(problem, board, lanes))


@pytest.mark.parametrize(("lanes", "crowded"), [(26, False), (30, True)])
def test_a_core_on_which_nextpnr_may_stall_is_known_beforehand(lanes, crowded):
    assert is_crowded(ULX3S.family, core_of("max-call", lanes=lanes), ULX3S.capacity) == crowded
