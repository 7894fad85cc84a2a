"""Galton's placer, on made-up netlists whose best placement or slowest path is known."""

import json
import random
import re
from collections import defaultdict
from itertools import count, pairwise, product

import numpy as np
import pytest

from galton.synth.placement import annealing
from galton.synth.placement.annealing import load_annealer
from galton.synth.placement.ecp5 import Ecp5Design
from galton.synth.placement.layout import CannotPlace, Groups, Kind, Layout, Wires
from galton.synth.placement.placer import place
from galton.synth.placement.set_sites import set_sites
from galton.synth.placement.timing import NO_WIRE, TimingGraph

CLOCK = 1


@pytest.fixture(autouse=True)
def fewer_rounds(monkeypatch):
    monkeypatch.setattr(annealing, "_ROUNDS", 100)


def placed(layout, timing, seed=1):
    return place(layout, timing, load_annealer(), seed, lambda text: None)


class Netlist:
    """Cells as nextpnr writes them after packing. Each method returns the nets that it drives."""

    def __init__(self):
        self.cells, self.net = {}, count(CLOCK + 1).__next__

    def add(self, kind, inputs, outputs, name=None, **parameters):
        nets = {pin: self.net() for pin in outputs}
        self.cells[name or f"cell{len(self.cells)}"] = {
            "type": kind,
            "parameters": parameters,
            "attributes": {},
            "port_directions": dict.fromkeys(inputs, "input") | dict.fromkeys(nets, "output"),
            "connections": {pin: [net] if net else [] for pin, net in (inputs | nets).items()},
        }
        return list(nets.values())

    def flip_flop(self, pin, net, enable=None, reset=None):
        inputs = {pin: net, "CLK": CLOCK, "CE": enable, "LSR": reset}
        return self.add("TRELLIS_FF", inputs, "Q", CLKMUX="CLK", CEMUX="CE" if enable else "1")

    def lut(self, *nets):
        return self.add("TRELLIS_COMB", dict(zip("ABCD", nets, strict=False)), "F")

    def chain(self, nets):
        sums, carry = [], None
        for net in nets:
            inputs = {"A": net, "FCI": carry}
            total, carry = self.add("TRELLIS_COMB", inputs, ["F", "FCO"], MODE="CCU2")
            sums.append(total)
        return sums

    def lut_ram(self, address, word):
        stem = f"ram{len(self.cells)}"
        (write,) = self.add("TRELLIS_RAMW", {"A0": word}, ["WDO0"], f"{stem}$RAMW_SLICE")
        for half in range(2):
            self.add("TRELLIS_COMB", {}, [], f"{stem}$RAMW_BLOCK{half}", MODE="RAMW_BLOCK")
        inputs = {"A": address, "WD": write, "WCK": CLOCK}
        names = (f"{stem}$DPRAM_COMB{bit}" for bit in range(4))
        return [self.add("TRELLIS_COMB", inputs, "F", name, MODE="DPRAM")[0] for name in names]


def medley(pieces=300):
    """Every kind of group, wired at random to those just before it."""
    netlist, draw = Netlist(), random.Random(0)
    nets = [netlist.flip_flop("M", None)[0] for _ in range(8)]
    enables = [None, *nets[:3]]
    for _ in range(pieces):
        some, enable = draw.choices(nets[-40:], k=20), draw.choice(enables)
        match draw.randrange(8):
            case 0:
                made = netlist.chain(some[: 2 * draw.randint(1, 10)])
            case 1:
                made = netlist.lut_ram(*some[:2])
            case 2:
                kind = draw.choice(["MULT18X18D", "DP16KD"])
                nets += netlist.add(kind, {"A0": some[0]}, ["P0", "P1"])
                continue
            case 3 | 4:
                nets += netlist.flip_flop("M", netlist.lut(*some[:3])[0], enable)
                continue
            case _:
                made = netlist.lut(*some[:4])
        nets += [netlist.flip_flop("DI", net, enable)[0] for net in made]
    return netlist.cells


@pytest.fixture(scope="module")
def cells():
    return medley()


def test_the_sites_obey_the_ecp5s_rules(cells):
    design = Ecp5Design(cells)
    sites = design.sites(placed(design.layout, design.timing))
    assert sites.keys() == cells.keys() and len(set(sites.values())) == len(cells)

    def net(name, pin):
        return next(iter(cells[name]["connections"].get(pin, [])), None)

    def where(name):
        """The column, row and LUT of the tile."""
        x, y, letter, half = re.fullmatch(r"X(\d+)/Y(\d+)/SLICE(.)\.\D+(\d?)", sites[name]).groups()
        return int(x), int(y), 2 * "ABCD".index(letter) + int(half or 0)

    driver = {net(name, pin): name for name in cells for pin in ("F", "FCO")}
    enables = defaultdict(set)
    for name, cell in cells.items():
        if cell["type"] in ("MULT18X18D", "DP16KD"):
            pattern = "(10|34|58)/MULT18_" if cell["type"] != "DP16KD" else "(22|46|70|82)/EBR"
            assert re.search(pattern, sites[name])
            continue
        x, y, lut = where(name)
        assert 2 <= x <= 124 and 2 <= y <= 93 and y not in (10, 22, 34, 46, 58, 70, 82)
        if cell["type"] == "TRELLIS_FF":
            enables[x, y, lut // 2].add(net(name, "CE"))
        if net(name, "DI"):
            assert where(driver[net(name, "DI")]) == (x, y, lut)
        if net(name, "FCI"):
            assert where(driver[net(name, "FCI")]) == (x - (lut == 0), y, (lut - 1) % 8)
        elif cell["parameters"].get("MODE") == "CCU2":
            assert lut == 0
        if cell["type"] == "TRELLIS_RAMW":
            stem = name.removesuffix("RAMW_SLICE")
            assert [where(f"{stem}DPRAM_COMB{n}") for n in range(4)] == [
                (x, y, n) for n in range(4)
            ]
            assert lut == 4
            enables[x, y, 2].add("no flip-flop may stand beside a write port")
    assert all(len(shared) == 1 for shared in enables.values())


def test_the_seed_fixes_the_placement():
    design = Ecp5Design(medley(30))
    first, again, other = (placed(design.layout, design.timing, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def whole_tiles(groups, ends, shape, fixed_at=(), delay=0.0):
    """Groups that each fill a tile, on a chip of logic alone. Each wire is a path of its own."""
    count = groups + len(fixed_at)
    kinds = np.array([Kind.LOGIC] * groups + [Kind.FIXED] * len(fixed_at))
    at = np.array([(0, 0)] * groups + list(fixed_at)).T
    none = np.zeros(16 * count, dtype=int)
    parts = np.arange(count + 1) * 16, none, np.tile(np.arange(16), count), none
    drivers, sinks = np.array(ends).T
    wires = Wires(drivers, sinks, np.zeros_like(sinks), np.ones(len(ends)))
    layout = Layout(np.full(shape, Kind.LOGIC), Groups(kinds, kinds < 0, at, *parts), wires)
    arcs = drivers, np.full_like(sinks, count), np.zeros(len(ends)) + delay, np.arange(len(ends))
    return layout, TimingGraph(np.append(np.zeros(count), -np.inf), *arcs, 0.1 * np.arange(200))


def test_a_mesh_comes_out_nearly_as_short_as_it_can_be():
    number = np.random.default_rng(0).permutation(400).reshape(20, 20)
    ends = [pair for lines in (number, number.T) for line in lines for pair in pairwise(line)]
    layout, timing = whole_tiles(400, ends, (26, 26))
    places = placed(layout, timing)
    assert len({tuple(place) for place in places.T}) == 400
    # Each wire could be one tile long. At random it would be 17.
    assert layout.wires.length(places[:2]) < 1.7 * len(ends)


@pytest.mark.parametrize(("delay", "columns"), [(0.0, range(2)), (4.5, range(35, 40))])
def test_a_slow_path_is_shortened_at_the_cost_of_wire(delay, columns):
    # Many wires pull group 0 to the left, and the one that pulls it right may be on a slow path.
    ends = [(1, 0)] * 3 + [(2, 0)] + [(1, 1)] * 100
    delays = np.array([0] * 3 + [delay] + [0] * 100)
    layout, timing = whole_tiles(1, ends, (40, 3), [(0, 1), (39, 1)], delays)
    assert placed(layout, timing)[0, 0] in columns


def test_a_chip_can_be_filled_to_its_last_tile_and_no_further():
    layout, timing = whole_tiles(12, list(pairwise(range(12))), (4, 3))
    assert {(x, y) for x, y, _ in placed(layout, timing).T} == set(product(range(4), range(3)))
    with pytest.raises(CannotPlace, match="no room"):
        placed(*whole_tiles(13, list(pairwise(range(13))), (4, 3)))


def test_each_wire_gets_the_slowest_path_along_it():
    # Nodes 0 and 1 are registers, 2 and 3 follow them, and 4 ends every path.
    arcs = [(0, 2, 0.2, 0), (1, 2, 0.3, 1), (2, 3, 0.5, NO_WIRE), (3, 4, 0.1, 2), (2, 4, 0.0, 3)]
    launch = np.array([0.5, 1.0, -np.inf, -np.inf, -np.inf])
    graph = TimingGraph(launch, *map(np.array, zip(*arcs, strict=True)), np.arange(10.0))
    spans = np.array([[3, 0, -1, 0], [-1, 1, 1, 1]])
    assert graph.slowest_paths(spans) == pytest.approx([7.3, 4.9, 7.3, 5.7])


def test_what_the_placer_has_no_rule_for_is_left_to_nextpnr():
    with_reset, looped, strange = Netlist(), Netlist(), Netlist()
    with_reset.flip_flop("M", None, reset=7)
    looped.flip_flop("M", looped.lut(looped.lut(CLOCK + 2)[0])[0])
    strange.add("ALU54B", {}, [])
    for netlist, cause in ((with_reset, "reset"), (looped, "loop"), (strange, "ALU54B")):
        with pytest.raises(CannotPlace, match=cause):
            design = Ecp5Design(netlist.cells)
            placed(design.layout, design.timing)


@pytest.mark.parametrize("name", ["no-such-compiler", "false"])
def test_a_missing_or_broken_compiler_is_left_to_nextpnr_too(name, monkeypatch):
    monkeypatch.setenv("CXX", name)
    with pytest.raises(CannotPlace, match="compile"):
        load_annealer()


def test_sites_of_another_netlist_are_refused(cells, tmp_path):
    netlist, sites = tmp_path / "netlist.json", tmp_path / "sites.json"
    netlist.write_text(json.dumps({"modules": {"top": {"cells": cells}}}))
    sites.write_text('{"stranger": "X2/Y2/SLICEA.K0"}')
    with pytest.raises(ValueError, match="no cell stranger"):
        set_sites(netlist, sites)
