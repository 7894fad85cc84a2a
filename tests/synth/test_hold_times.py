"""Only nextpnr's known false alarm about a hold time is let pass."""

import subprocess
import sys

import pytest

from galton.synth.flow import hold_times


def report(pin, slack, kind="ERROR"):
    return (
        f"{kind}: Hold/min time violation for clock 'posedge clk':\n"
        "Info:       type curr  total name\n"
        "Info:   clk-to-q  0.33  0.33 Source address.Q\n"
        f"Info:       hold -0.16 {slack:5.2f} Source words.0.6.{pin}\n"
        "Info: 0.17 ns logic, 0.96 ns routing\n\n"
    )


FALSE_ALARM, END = report("ADB5", 1.13), "Info: Program finished normally.\n"


@pytest.mark.parametrize(
    ("log", "broken", "passes"),
    [
        (FALSE_ALARM * 4 + END, False, True),
        (report("ADB5", -0.02) + END, True, False),
        (FALSE_ALARM + report("D", 0.3) + END, True, False),
        (report("M", -0.4, "Warning") + END, True, False),
        (FALSE_ALARM + "ERROR: Max frequency for clock 'clk'\n" + END, False, False),
        (FALSE_ALARM, False, False),
        (END, False, False),
    ],
)
def test_a_log_is_judged_alike_by_the_build_and_by_its_script(log, broken, passes, tmp_path):
    assert hold_times.breaks_hold_time(log) == broken
    assert hold_times.has_only_false_alarms(log) == passes
    (tmp_path / "log").write_text(log)
    done = subprocess.run([sys.executable, hold_times.__file__, tmp_path / "log"])
    assert (done.returncode == 0) == passes
