"""Gives each cell of a packed netlist its site, as an attribute that nextpnr obeys.

    python set_sites.py NETLIST SITES

A build folder gets a copy of this file, so it imports only the standard library.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path


def set_sites(netlist: Path, sites: Path) -> None:
    """`sites` is a JSON object with the name of a site for the name of each cell."""
    design = json.loads(netlist.read_bytes())
    (module,) = design["modules"].values()
    for name, site in json.loads(sites.read_bytes()).items():
        if name not in module["cells"]:
            raise ValueError(f"{netlist} has no cell {name}, so {sites} is for another netlist")
        module["cells"][name]["attributes"]["BEL"] = site
    # nextpnr forgets a pin that has no bits, and would then not tie it to its constant.
    for cell in module["cells"].values():
        cell["connections"] = {pin: bits or ["x"] for pin, bits in cell["connections"].items()}
    netlist.write_text(json.dumps(design), encoding="utf-8")


if __name__ == "__main__":
    try:
        set_sites(*map(Path, sys.argv[1:3]))
    except (OSError, ValueError) as error:
        sys.exit(f"cannot set the sites: {error}")
