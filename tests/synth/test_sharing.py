import re

from amaranth.back import rtlil

from galton.backends.planning import plan_for
from galton.hdl.control.engine import Engine
from galton.problems.loading import load_problem
from galton.synth.flow.sharing import share_modules


def test_lanes_share_one_pipeline_and_unlike_blocks_stay_apart():
    engine = Engine(plan_for(load_problem("digital"), lanes=4).core)
    text = share_modules(rtlil.convert(engine, emit_src=False))
    cells = re.findall(r"^  cell (\\top\S+) \\(\S+)", text, re.MULTILINE)

    def modules_of(stem):
        return [module for module, name in cells if re.fullmatch(rf"{stem}\d*", name)]

    fine, coarse, pairs = modules_of("fine"), modules_of("coarse"), modules_of("pair")
    assert fine == fine[:1] * 4 and coarse == coarse[:1] * 2 and fine[0] != coarse[0]
    assert len(set(pairs)) == 2
    assert f"attribute \\keep_hierarchy 1\nmodule {fine[0]}\n" in text
    assert all(f"attribute \\keep_hierarchy 1\nmodule {pair}\n" in text for pair in pairs)
    defined = re.findall(r"^module (\S+)", text, re.MULTILINE)
    assert {module for module, _ in cells} | {"\\top"} == set(defined)
