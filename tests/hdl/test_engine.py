"""The engine's job control, through its register bus."""

import pytest
from amaranth import Fragment, ResetInserter, Signal
from amaranth_support import simulate
from random_graphs import walk_plan

from galton.golden.exact.model import run_job
from galton.hdl.control.bus import READ_LATENCY
from galton.hdl.control.engine import Engine
from galton.scheme.compiler.plan import make_plan
from galton.scheme.interface import registers
from galton.scheme.interface.job import MAX_JOB_SAMPLES, Job
from galton.scheme.interface.registers import FIXED, STATUS_BUSY, STATUS_DONE
from galton.scheme.trace.graph import exp
from galton.scheme.trace.sde import Sde

PLAN = walk_plan(lanes=1)
JOB, OTHER = Job(1, 23, seed=1), Job(0, 9, seed=2)


class Host:
    def __init__(self, ctx, engine, reset, plan):
        self.ctx, self.engine, self.reset, self.plan = ctx, engine, reset, plan

    async def write(self, address, *words):
        bus = self.engine.bus
        self.ctx.set(bus.write, 1)
        for offset, word in enumerate(words):
            self.ctx.set(bus.address, address + offset)
            self.ctx.set(bus.write_data, word)
            await self.ctx.tick()
        self.ctx.set(bus.write, 0)

    async def set(self, name, value):
        await self.write(FIXED[name].address, value)

    async def read(self, address):
        self.ctx.set(self.engine.bus.address, address)
        await self.ctx.tick().repeat(READ_LATENCY)
        return self.ctx.get(self.engine.bus.read_data)

    async def get(self, *names):
        return [await self.read(FIXED[name].address) for name in names]

    async def block(self, addresses):
        return registers.decode_block(addresses, [await self.read(a) for a in addresses])

    async def set_up(self, job):
        for address, words in self.plan.writes(job):
            await self.write(address, *words)

    async def start(self, job, tag):
        await self.set_up(job)
        await self.set("start", tag)

    async def sums(self):
        for _ in range(1000):
            if await self.get("status") == [STATUS_DONE]:
                return registers.decode_sums(await self.block(registers.RESULT_BLOCK))
        pytest.fail("the job never finished")


def on_engine(script, plan=PLAN):
    engine, reset = Engine(plan.core, clock_hz=125_000_000), Signal()
    simulate(ResetInserter(reset)(engine), lambda ctx: script(Host(ctx, engine, reset, plan)))


def test_an_idle_engine_gives_its_identity_and_keeps_an_owner():
    async def script(host):
        assert await host.block(registers.IDENTITY_BLOCK) == {
            "magic": int.from_bytes(b"GLTN", "big"),
            "version": registers.MAP_VERSION,
            "design_hash": PLAN.core.design_hash,
            "lanes": 1,
            "operand_bits": 18,
            "top_level": 4,
            "clock_hz": 125_000_000,
        }
        await host.set("owner", 0xDEADBEEF)
        assert await host.get("owner", "status", "tag") == [0xDEADBEEF, 0, 0]
        assert [await host.read(address) for address in (0x0F, 0x40, 0x8000, 0xFFFF)] == [0] * 4

    on_engine(script)


def test_three_lanes_give_the_golden_sums_and_both_counts():
    plan, job = walk_plan(lanes=3), Job(2, 41)
    golden = run_job(plan, job)
    assert golden.overflows and golden.negatives

    async def script(host):
        await host.start(job, tag=1)
        assert await host.sums() == golden

    on_engine(script, plan)


def test_a_pair_of_dated_lanes_gives_the_golden_sums_though_the_last_round_is_short():
    sde = Sde(1.0, dates=[0.2, 0.9], max_dt=0.4)
    x = sde.state("x", 0, (-4, 4), bits=20)
    drift = sde.schedule("drift", [1.0, -0.7, 0.4], (-1, 1))
    sde.step(x, x + drift * sde.dt + sde.on_date * sde.brownian())
    sde.payoff(x)
    plan = make_plan(sde, lanes=2, top_level=4)
    job = plan.job(1, plan.batch_size + 3)

    async def script(host):
        await host.start(job, tag=1)
        assert await host.sums() == run_job(plan, job)

    on_engine(script, plan)


def test_lanes_that_pay_for_both_paths_give_the_golden_sums():
    sde = Sde(1.0)
    x = sde.state("x", 0, (-4, 4), bits=14)
    sde.step(x, x - x * sde.dt + sde.brownian())
    # The step's length differs between the paths, so it has to be handed over with the state.
    sde.payoff(exp(x / 4) * exp(-x * x / 8) * (x + sde.dt))
    plan = make_plan(sde, lanes=2, top_level=4)
    assert len(plan.core.units.coarse.outputs) > 1 and plan.core.units.payoff
    jobs = [plan.job(level, plan.batch_size + 3, alone=level == 2) for level in range(4)]

    async def script(host):
        for tag, job in enumerate(jobs, start=1):
            await host.start(job, tag)
            assert await host.sums() == run_job(plan, job)

    on_engine(script, plan)


def test_a_host_that_knows_only_the_released_registers_needs_only_a_reset():
    """It never writes `extra_steps`, `alone` or `stored_tables`."""

    async def script(host):
        alone = Job(1, 23, alone=True)
        await host.start(alone, tag=1)
        assert await host.sums() == run_job(PLAN, alone) != run_job(PLAN, Job(1, 23))
        await host.set("extra_steps", 2)
        await reset(host)
        for address, words in PLAN.writes(JOB):
            if address != FIXED["extra_steps"].address:
                await host.write(address, *words)
        await host.set("start", 1)
        assert await host.sums() == run_job(PLAN, JOB)

    on_engine(script)


def test_only_a_new_nonzero_tag_starts_a_job():
    async def script(host):
        await host.start(JOB, tag=0)
        assert await host.get("status") == [0]
        await host.set("start", 7)
        assert await host.get("status", "tag") == [STATUS_BUSY, 7]
        await host.set("start", 7)
        first = await host.sums()
        assert first == run_job(PLAN, JOB)
        for stale in (7, 0):
            await host.start(OTHER, stale)
            assert await host.get("status", "tag") == [STATUS_DONE, 7]
        again = await host.sums()
        assert (again, again.cycles) == (first, first.cycles)
        await host.set("start", 7 | 1 << 31)
        assert await host.sums() == run_job(PLAN, OTHER)

    on_engine(script)


def test_set_up_and_starts_are_ignored_while_busy():
    async def script(host):
        await host.start(JOB, tag=1)
        for _ in range(100):
            if (await host.get("count"))[0] > JOB.samples / 2:
                break
            await host.start(OTHER, tag=2)
            await host.write(PLAN.core.table_windows[0].start, 0, 0)
        assert await host.sums() == run_job(PLAN, JOB)
        assert await host.get("tag") == [1]
        # Nor did they lie in wait for the next job.
        await host.set("start", 3)
        assert await host.sums() == run_job(PLAN, JOB)

    on_engine(script)


async def abort(host):
    await host.set("abort", 0)


async def reset(host):
    await host.set("owner", 5)
    assert await host.get("owner") == [5]
    host.ctx.set(host.reset, 1)
    await host.ctx.tick()
    host.ctx.set(host.reset, 0)
    assert await host.get("owner") == [0]


@pytest.mark.parametrize("interrupt", [abort, reset])
def test_a_job_cut_off_in_any_phase_leaves_nothing_behind(interrupt):
    """The next job has the same tag, and follows as soon as the bus allows."""

    async def script(host):
        for clocks in (2, 200, 600, 680, 800):
            await host.start(Job(0, 10**6), tag=1)
            await host.ctx.tick().repeat(clocks)
            assert clocks < 800 or await host.get("count") != [0]
            await interrupt(host)
            assert await host.get("status", "tag") == [0, 0]
            await host.start(JOB, tag=1)
            assert await host.sums() == run_job(PLAN, JOB)
            await host.set("abort", 1)

    on_engine(script)


@pytest.mark.parametrize("lanes", [1, 9])
def test_the_longest_job_of_the_largest_samples_cannot_fill_an_accumulator(lanes):
    plan = walk_plan(lanes)
    design = Fragment.get(Engine(plan.core), None)
    path = plan.core.datapath.path
    payoff = path.nodes[path.outputs[0]]
    largest = payoff.high - payoff.low
    assert largest.bit_length() == plan.core.operand_bits - 1
    clocks = 2 * MAX_JOB_SAMPLES << 16
    totals = dict.fromkeys(("count", "overflows", "negatives"), MAX_JOB_SAMPLES)
    totals |= {"sum": 2 * MAX_JOB_SAMPLES * largest, "sum_squares": MAX_JOB_SAMPLES * largest**2}
    for name, total in (totals | {"cycles": clocks, "busy_cycles": clocks}).items():
        accumulator = design.find_subfragment(name).origins[0]
        assert total < 2 ** min(len(accumulator.total), FIXED[name].bits), name
