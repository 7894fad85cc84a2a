"""A path's program gives the same integers when the gateware cuts its payoff off."""

import random

import numpy as np
import pytest
from random_graphs import GRID_SEEDS, edge_entries, edge_settings, edge_value, random_problems

from galton.golden.exact.integer import Path, evaluator, integers
from galton.problems.loading import load_problem
from galton.scheme.compiler import path_units
from galton.scheme.compiler.pipelining import fewest_slots
from galton.scheme.compiler.plan import make_plan

PATHS = 8


def test_the_units_of_random_graphs_give_the_whole_paths_outputs(monkeypatch):
    monkeypatch.setattr(path_units, "_LEAST_SAVING", 0)
    cut = 0
    for seed, _, plan in random_problems([*range(40), *range(GRID_SEEDS, GRID_SEEDS + 20)]):
        datapath, rng = plan.core.datapath, random.Random(seed)
        units = path_units.path_units(datapath)
        if units.payoff is None:
            continue
        cut += 1
        assert fewest_slots(units.fine) <= plan.core.slots
        for node in units.payoff.nodes:
            assert node.op not in ("state", "row")
            assert node.op != "register" or not datapath.settings[node.value].per_path

        settings, entries = edge_settings(rng, datapath, 3), edge_entries(rng, datapath)
        paths = [Path(p, settings, entries) for p in (datapath.path, units.fine, units.coarse)]
        bounds = {n.value: (n.low, n.high) for n in datapath.path.nodes if n.op == "input"}
        for step in range(3):
            increments = [
                np.array([edge_value(rng, *bounds.get(2 + n, (0, 0))) for _ in range(PATHS)])
                for n in range(len(datapath.mix.outputs))
            ]
            for path in paths:
                path.step(increments, step, step % 2)
        whole, fine, coarse = (path.outputs() for path in paths)
        for handed, count in ((fine, 3), (coarse, 1)):
            pay = evaluator(units.payoff, units.payoff.outputs[:count])
            paid = pay(handed, settings[0].tolist(), [], entries)
            for got, wanted in zip(paid, whole[:count], strict=True):
                assert np.all(integers(got) == wanted), f"graph {seed}"
    assert cut > 25


@pytest.mark.parametrize(("name", "shared"), [("barrier", True), ("max-call", False)])
def test_only_a_costly_payoff_is_shared(name, shared):
    assert (make_plan(load_problem(name)).core.units.payoff is not None) == shared
