"""What changes a contract's core, what does not, and what the built-in cores cost."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from galton.problems.loading import find_problem, load_problem
from galton.scheme.compiler.plan import make_plan
from galton.scheme.errors import InputError
from galton.synth.boards.catalogue import BOARDS
from galton.synth.boards.sizing import estimate

EXAMPLES = Path(__file__).parents[2] / "examples"
CURVE = "{times = [0.1, 0.7, 3], values = [0.3, 0.2, 0.25]}"
SURFACE = [
    f"model.times={np.linspace(0.01, 2, 32).tolist()}",
    f"model.spots={np.linspace(40, 250, 32).tolist()}",
    f"model.volatilities={np.random.default_rng(0).uniform(0.1, 0.9, (32, 32)).tolist()}",
]
OTHER_DATES = [
    ["payoff.dates=1"],
    ["payoff.dates=1024"],
    ["payoff.dates=[0.01, 0.3, 0.31]", "rate={times = [0.2, 5], values = [0.01, 0.07]}"],
]


def design_hash(name, overrides=(), controlled=False):
    sde = load_problem(EXAMPLES / f"{name}.toml", overrides, controlled=controlled)
    return make_plan(sde, max_level=1).core.design_hash


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("asian-under-way", [*OTHER_DATES, ["payoff.past_fixings=[]"]]),
        ("autocallable", [*OTHER_DATES, [f"model.volatility={CURVE}"]]),
        ("cliquet", [*OTHER_DATES, ["payoff.local_cap=none", "payoff.global_floor=none"]]),
        ("lookback-under-way", [*OTHER_DATES, ["payoff.extreme=none"]]),
        ("curves", [*OTHER_DATES, ["rate=0", "model.dividend=0", "model.volatility=0.6"]]),
        ("local-vol", [SURFACE, [f"rate={CURVE}"], ["payoff.rebate=2", "payoff.barrier=101"]]),
        ("barrier", [["payoff.barrier=99.99"], ["maturity=1D", "model.volatility=0.01"]]),
        ("spread", [["payoff.weights=[-3, 0.1]", "payoff.strike=-1", "payoff.type=put"]]),
    ],
    ids=lambda name: name if isinstance(name, str) else "",
)
def test_other_dates_curves_and_surfaces_run_on_the_same_core(name, changes):
    hashes = {design_hash(name, change) for change in changes}
    assert hashes == {design_hash(name), design_hash(name, controlled=True)} == {design_hash(name)}


def cost_of_a_pair(name):
    family, core = BOARDS["ulx3s-85f"].family, make_plan(load_problem(name), 4).core
    fewer, more = estimate(family, core), estimate(family, core.with_lanes(6))
    return more.multipliers - fewer.multipliers, more.block_rams - fewer.block_rams


@pytest.mark.parametrize(
    ("name", "multipliers", "block_rams"),
    [
        ("call", 5, 4),
        ("max-call", 11, 12),
        ("digital", 4, 4),
        ("lookback", 11, 4),
        ("barrier", 10, 12),
        ("asian", 13, 14),
        ("merton", 11, 8),
        ("heston", 17, 19),
    ],
)
def test_problems_without_dates_keep_their_density(name, multipliers, block_rams):
    assert np.less_equal(cost_of_a_pair(name), (multipliers, block_rams)).all()


@pytest.mark.parametrize(
    ("name", "board", "lanes"),
    [
        ("autocallable", "ulx3s-85f", 8),
        ("local-vol", "ulx3s-85f", 4),
        ("call", "icebreaker", 1),
        ("digital", "icebreaker", 1),
        ("barrier", "tang-nano-9k", 1),
    ],
)
def test_built_in_problems_fit_their_boards(name, board, lanes):
    device = BOARDS[board]
    core = make_plan(load_problem(name), lanes, device.top_level, device.operand_bits).core
    assert not estimate(device.family, core).beyond(device.capacity)


def test_ten_times_the_dates_take_at_most_ten_times_the_memory():
    def peak(dates):
        tracemalloc.start()
        try:
            sde = load_problem(EXAMPLES / "curves.toml", [f"payoff.dates={dates}"])
            make_plan(sde).uploads(0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)  # This fills the caches.
    assert peak(1000) <= 10 * peak(100)


@pytest.mark.parametrize("name", ["autocallable", "curves", "barrier", "heston", "worst-of"])
def test_a_bumped_contract_keeps_its_core(name):
    problem = find_problem(EXAMPLES / f"{name}.toml")
    frame, spot = problem.frame(controlled=True), problem.model.spots[0]
    bumped = [problem, problem.bumped("spot", spot / 20), problem.bumped("rate", -0.02)]
    assert len({make_plan(each.sde(frame=frame), max_level=1).core for each in bumped}) == 1


def test_a_bump_holds_initial_levels_still_and_shifts_curves_in_parallel():
    note = find_problem("autocallable").bumped("spot", 0.1, asset=1)
    assert (note.model.spot, note.payoff.initial) == ((1, 1.1, 1), (1, 1, 1))
    curved = find_problem("call", [f"model.volatility={CURVE}"]).bumped("volatility", 0.01)
    assert curved.model.volatility.values == pytest.approx([0.31, 0.21, 0.26])
    with pytest.raises(InputError, match="other side of the barrier"):
        find_problem("barrier").bumped("spot", -0.2)
