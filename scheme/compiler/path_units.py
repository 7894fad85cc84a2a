"""How the gateware divides a path's program among its pipelines."""

from __future__ import annotations

from dataclasses import dataclass, replace

from galton.scheme.compiler.datapath import Datapath
from galton.scheme.compiler.latency import latency
from galton.scheme.compiler.program import Node, Program

#: Sharing takes a multiplexer and delay lines for each lane, and so must save several times the
#: bits that pass through them.
_LEAST_SAVING = 5


@dataclass(frozen=True)
class PathUnits:
    """The programs of each lane's fine unit, and of the coarse unit of each pair of lanes.

    A payoff is wanted only after a last step, so a costly one has a unit of its own in each lane,
    which serves both paths. Its inputs are the outputs of `fine`, of which `coarse` gives as many
    as the payoff itself needs. Without that unit, `fine` and `coarse` are the whole programs.
    """

    fine: Program
    coarse: Program
    payoff: Program | None = None

    @property
    def of_lane(self) -> list[Program]:
        return [self.fine] if self.payoff is None else [self.fine, self.payoff]


def path_units(datapath: Datapath) -> PathUnits:
    path, apart = datapath.path, _stepping_nodes(datapath)
    paying = _needed_after(path, path.outputs[:1], apart)
    handed = [index for index in paying if index in apart]
    saved = sum(path.nodes[i].width * latency(path.nodes[i]) for i in paying if i not in apart)
    passing = sum(path.nodes[index].width for index in [*handed, path.outputs[0]])
    if not handed or saved < _LEAST_SAVING * passing:
        return PathUnits(path, datapath.coarse_path)

    counting = _needed_after(path, path.outputs, apart)
    inputs = handed + [index for index in counting if index in apart and index not in handed]
    nodes = list(path.nodes)
    for number, index in enumerate(inputs):
        nodes[index] = Node("input", (), nodes[index].low, nodes[index].high, number)
    payoff = replace(path, nodes=tuple(nodes)).keeping(path.outputs)
    return PathUnits(path.keeping(inputs), path.keeping(handed), payoff)


def _stepping_nodes(datapath: Datapath) -> set[int]:
    """The nodes that each path works out for itself: its step, and whatever it alone reads."""
    path, own = datapath.path, set()
    step = set(path.needed_for(path.carried))
    for index, node in enumerate(path.nodes):
        per_path = node.op == "register" and datapath.settings[node.value].per_path
        # What is the same for both paths throughout a job is worked out wherever it is needed.
        stepped = index in step and any(arg in own for arg in node.args)
        if per_path or stepped or node.op in ("input", "row", "state"):
            own.add(index)
    return own


def _needed_after(path: Program, roots: tuple[int, ...], given: set[int]) -> list[int]:
    """The nodes that `roots` depend on, as far back as those that are `given`."""
    cut = (replace(n, args=()) if i in given else n for i, n in enumerate(path.nodes))
    return Program(tuple(cut), ()).needed_for(roots)
