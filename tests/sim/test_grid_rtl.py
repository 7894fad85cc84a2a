"""The base grid, uploaded tables and counted jumps: the same integers on every backend."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from grid_equations import everything, pulled_jumps, wandering

from galton.backends.board.script import Script
from galton.backends.cpu.device import CpuDevice
from galton.golden.exact.model import run_job
from galton.problems.loading import load_problem
from galton.scheme.compiler.plan import make_plan
from galton.scheme.interface.registers import FIXED, TABLE_BASE
from galton.sim.rtl import RtlEngine

# Each core takes a compile. tests/hdl has quick tests of the same blocks.
pytestmark = pytest.mark.slow


def jobs_of(plan, levels):
    for level in levels:
        # A job may end early in a round, or late.
        for alone, spare in ((False, 1), (True, -2), (False, -2)):
            job = plan.job(level, 2 * plan.batch_size + spare, seed=level, alone=alone)
            yield replace(job, first_batch=level)


def check_everywhere(plans, levels):
    core = plans[0].core
    with closing(RtlEngine(core)) as engine, CpuDevice(core, 1) as cpu:
        for plan in plans:
            assert plan.core == core
            for job in jobs_of(plan, levels):
                golden, hardware = run_job(plan, job), engine.run(plan, job)
                assert hardware == cpu.run(plan, job) == golden, job
                assert 0 <= core.stepping_cycles(job) - hardware.busy_cycles < core.slots


def test_one_dated_core_runs_any_dates():
    dates = [0.1, 0.35, 0.4, 0.9], 1, [0.2], np.cumsum([1, 2, 3] * 20) / 120
    check_everywhere([make_plan(everything(each), 3) for each in dates], [0, 1, 3])


@pytest.mark.parametrize(("name", "lanes"), [("autocallable", 2), ("local-vol", 2)])
def test_the_built_ins_with_rows_or_tables_are_bit_exact(name, lanes):
    check_everywhere([make_plan(load_problem(name), lanes)], [0, 2])


def test_lanes_whose_payoff_units_serve_both_paths_are_bit_exact():
    plan = make_plan(load_problem("barrier"), 3)
    assert plan.core.units.payoff
    check_everywhere([plan], [0, 1, 2, 5])


def test_every_row_of_a_full_table_is_reached():
    check_everywhere([make_plan(everything(2048), 3)], [0, 1])


def test_a_dated_job_that_is_cut_off_leaves_nothing_behind():
    plan = make_plan(everything(), 3)
    job = plan.job(1, plan.batch_size + 1)
    with closing(RtlEngine(plan.core)) as engine:
        for reads in range(0, 60, 7):
            for address, words in plan.writes(plan.job(0, 10**9)):
                engine.write(address, words)
            engine.write(FIXED["start"].address, [2**31])
            assert any(engine.read(FIXED["count"].address) for _ in range(5000))
            for _ in range(reads):
                engine.read(FIXED["count"].address)
            assert engine.run(plan, job) == run_job(plan, job)


def test_a_plain_core_runs_any_number_of_base_steps():
    plans = [make_plan(wandering(max_dt), 2) for max_dt in (0.5, None, 0.007)]
    check_everywhere(plans, [0, 1, 2])


def test_a_jump_sum_that_is_no_product_is_bit_exact():
    check_everywhere([make_plan(pulled_jumps(), 4)], [0, 4])


def test_a_levels_jump_tables_cross_the_link_once():
    plan = make_plan(pulled_jumps(), 4)
    script, uploaded = Script(plan.core, 10**8, 3 * 10**6), []
    with closing(RtlEngine(plan.core)) as engine:

        def run(level):
            job = plan.job(level, 100)
            *writes, _start = script.set_up(plan, job, 1)
            uploaded.append(any(write.address >= TABLE_BASE for write in writes))

            class Scripted:
                core = plan.core

                def writes(self, job):
                    return [(write.address, list(write.words)) for write in writes]

            assert engine.run(Scripted(), job) == run_job(plan, job)

        for level in [*range(8), 0, 3, 8, 0, 1]:
            run(level)
    # The store has eight banks, so level 8 takes that of level 1, which has waited longest.
    assert uploaded == [True] * 8 + [False, False, True, False, True]
