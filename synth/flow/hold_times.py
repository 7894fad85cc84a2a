"""Tells a broken hold time in nextpnr's log from a false alarm.

    python hold_times.py LOG

succeeds if false alarms are the log's only errors. nextpnr counts the hold time of a Gowin block
RAM's `ADB` pins four times (YosysHQ/nextpnr issue 1803), and then prints a path that meets it. A
build folder gets a copy of this file, so it imports only the standard library.
"""

from __future__ import annotations

import re
import sys
from pathlib import Path

#: nextpnr lists the paths that have the least slack, so they speak for any others.
_REPORT = re.compile(r"^(?:ERROR|Warning): Hold/min time violation.*\n(?:Info:.*\n)*", re.MULTILINE)
_HOLD = re.compile(r"^Info: +hold +\S+ +(\S+) Source (\S+)$", re.MULTILINE)


def without_false_alarms(log: str) -> str:
    def kept(report: re.Match[str]) -> str:
        hold = _HOLD.search(report[0])
        is_false = hold and float(hold[1]) > 0 and re.search(r"\.ADB\d+$", hold[2])
        return "" if is_false else report[0]

    return _REPORT.sub(kept, log)


def breaks_hold_time(log: str) -> bool:
    return bool(_REPORT.search(without_false_alarms(log)))


def has_only_false_alarms(log: str) -> bool:
    """Whether nextpnr ran to its end, and failed for no other reason."""
    rest = without_false_alarms(log)
    return rest != log and "ERROR: " not in rest and "Program finished normally" in rest


if __name__ == "__main__":
    sys.exit(not has_only_false_alarms(Path(sys.argv[1]).read_text(encoding="utf-8")))
