"""Synthesising a block once, however many lanes repeat it.

Amaranth writes a module for every instance, and Yosys slows faster than a flat design grows.
"""

from __future__ import annotations

import re
from collections import Counter

_MODULE = re.compile(r"^module (\S+)\n(.*?)^end\n", re.MULTILINE | re.DOTALL)
_CELL = re.compile(r"^  cell (\S+)(.*?^  end\n)", re.MULTILINE | re.DOTALL)
#: Amaranth names a port that has no signal after a count that runs through the whole design.
_COUNTED_PORT = re.compile(r"\\port\$\d+\$\d+")
_CONNECTED_PORT = re.compile(r"(?<=^    connect )\S+", re.MULTILINE)

#: A smaller module costs little to repeat, and gains from being optimised with its neighbours.
_FEWEST_CELLS = 8
#: Pairs of lanes delay the same token. Yosys would merge their registers, and the merged nets
#: would span the chip.
_PAIR = re.compile(r"\.pair\d+$")


def share_modules(rtlil: str) -> str:
    """`rtlil` with equal modules merged. Those that repeat, and pairs, get `keep_hierarchy`.

    Parents must come before their children, as Amaranth writes them.
    """
    name_of_body: dict[str, str] = {}
    #: For each module, the one that stands for it and the new names of its ports.
    merged: dict[str, tuple[str, dict[str, str]]] = {}
    copies: Counter[str] = Counter()

    def redirect(cell: re.Match[str]) -> str:
        kind, ports = merged.get(cell[1], (cell[1], {}))
        connections = _CONNECTED_PORT.sub(lambda port: ports.get(port[0], port[0]), cell[2])
        return f"  cell {kind}{connections}"

    for name, text in reversed(_MODULE.findall(rtlil)):
        body, ports = _recount_ports(_CELL.sub(redirect, text))
        merged[name] = name_of_body.setdefault(body, name), ports
        copies[body] += 1

    pairs = list(filter(_PAIR.search, merged))
    modules = []
    for body, name in reversed(name_of_body.items()):
        repeated = copies[body] > 1 and len(_CELL.findall(body)) >= _FEWEST_CELLS
        kept = repeated or (len(pairs) > 1 and name in pairs)
        modules.append("attribute \\keep_hierarchy 1\n" * kept + f"module {name}\n{body}end\n")
    return "\n".join(modules)


def _recount_ports(body: str) -> tuple[str, dict[str, str]]:
    counted = dict.fromkeys(_COUNTED_PORT.findall(body))
    names = {port: f"\\port$${number}" for number, port in enumerate(counted)}
    return _COUNTED_PORT.sub(lambda port: names[port[0]], body), names
