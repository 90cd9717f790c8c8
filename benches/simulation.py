#!/usr/bin/env python3
"""Simulation beside a plain simulator that is compiled to C for each model.

    benches/simulation.py speed [--python PYTHON]
    benches/simulation.py controls [--python PYTHON]

TUCKOV_SHARED names the folder of that simulator and of the models. Times are CPU seconds of one
thread. `speed` compares the events per second where no control variate is fitted, and `controls`
the time that each needs for the same interval.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from common import Answer, Row, answered, parser_for, print_table

SECONDS = 4
# The normal quantile at 99.99%, which makes a half-width of the peer's standard error.
QUANTILE = 3.89


@dataclass(frozen=True)
class Case:
    name: str
    model: str
    constants: str
    measure: str  # a reward's name, or an expression in parentheses


CASES = [
    Case("kanban, t=20", "corpus/prism/kanban/kanban.sm", "t=20", "throughput"),
    Case("fms, n=14", "corpus/prism/fms/fms.sm", "n=14", "productivity"),
    Case("fork-10", "gauntlet/models/fork-10.prism", "", "(q9=0)"),
    Case("line-100", "gauntlet/models/line-100.prism", "", "(q50=0)"),
]


def peer(python: str, shared: Path, case: Case) -> tuple[float, float, float]:
    """Its standard error, its seconds, and its events per second."""
    script, model = shared / "peers/simulate.py", shared / case.model
    command = [python, str(script), str(model), case.constants, str(SECONDS), case.measure]
    line = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r"\+- (\S+) .*, (\S+) s, (\S+) events/s", line)
    assert found, line
    return float(found[1]), float(found[2]), float(found[3])


def own(tuckov: Path, shared: Path, case: Case, measure: str) -> Answer:
    constants = ["-c", case.constants] if case.constants else []
    command = [tuckov, "steady", shared / case.model, *constants, "-m", f"asked={measure}"]
    options = ["--method", "simulation", "--threads", 1, "--time-limit", SECONDS, "--json"]
    return answered([*command, *options], 10 * SECONDS)


def expression(case: Case) -> str:
    return case.measure if case.measure.startswith("(") else f'"{case.measure}"'


def speed(tuckov: Path, python: str, shared: Path) -> Iterator[Row]:
    yield "model", "million events a second", "in C", "ratio"
    for case in CASES:
        # A measure that never varies gets no control variates, and never ends the run.
        answer = own(tuckov, shared, case, f"0 * {expression(case)}")
        ours, theirs = answer["events"] / answer["cpu"], peer(python, shared, case)[2]
        yield case.name, ours / 1e6, theirs / 1e6, ours / theirs


def controls(tuckov: Path, python: str, shared: Path) -> Iterator[Row]:
    yield "model", "seconds", "relative error", "seconds in C for that error", "ratio"
    for case in CASES:
        answer = own(tuckov, shared, case, expression(case))
        found, (error, seconds, _) = answer["measures"]["asked"], peer(python, shared, case)
        if found["error"] is None:
            yield case.name, answer["cpu"], "unknown", "", ""
            continue
        needed = seconds * (QUANTILE * error / found["error"]) ** 2
        relative = f"{found['error'] / found['value']:.1e}"
        yield case.name, answer["cpu"], relative, needed, needed / answer["cpu"]


if __name__ == "__main__":
    PARTS = {"speed": speed, "controls": controls}
    args = parser_for(__doc__, PARTS).parse_args()
    folder = os.environ.get("TUCKOV_SHARED") or sys.exit("TUCKOV_SHARED is not set")
    print_table(PARTS[args.part](args.tuckov, args.python, Path(folder)))
