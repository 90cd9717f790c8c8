#!/usr/bin/env python3
"""Full vectors beside Storm, `auto` beside each method, and the two forms of the generator.

    benches/full.py storm   --suite DIR [--runner FILE] [--python PYTHON]
    benches/full.py methods --suite DIR
    benches/full.py forms   --suite DIR
    benches/full.py certify --suite DIR

DIR holds the CTMC folders of the PRISM benchmark suite (kanban, polling, fms, tandem, cluster).
Times run from the file to the answer at 1e-6, without lumping. Each part prints a Markdown table.
"""

import json
import re
import subprocess
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from common import HERE, Answer, Row, answered, parser_for, print_table, timed


class Case(NamedTuple):
    file: str
    constant: str | None
    large: int
    small: int
    measure: str
    formula: str


class PeerRun(NamedTuple):
    seconds: float
    mb: float
    value: float


WAITING = "s1=1&!(s=1&a=1)"
CASES = {
    "kanban": Case("kanban/kanban.sm", "t", 5, 4, '"throughput"', 'R{"throughput"}=? [S]'),
    "polling": Case("polling/poll{}.sm", None, 16, 13, WAITING, f"S=? [{WAITING}]"),
    "fms": Case("fms/fms.sm", "n", 6, 5, '"productivity"', 'R{"productivity"}=? [S]'),
    "tandem": Case("tandem/tandem.sm", "c", 1023, 255, '"customers"', 'R{"customers"}=? [S]'),
    "cluster": Case("cluster/cluster.sm", "N", 256, 64, '"premium"', 'S=? ["premium"]'),
}
CERTIFIED = {"kanban": 5, "fms": 6, "polling": 16, "cluster": 128}
METHODS = (
    "gauss-seidel sor block-jacobi block-gauss-seidel bicgstab tfqmr idrstab gmres gmr "
    "decompositional multilevel jacobi power"
)
# Storm's settings without sound bounds, of which the quickest counts.
RUNNER_SETTINGS = ["plain", "native+gauss_seidel", "native+power", "gmmxx", "eigen"]


def model(options: Namespace, case: Case, size: int) -> tuple[Path, str]:
    """The file of a case, and its constants."""
    constants = f"{case.constant}={size}" if case.constant else ""
    return options.suite / case.file.format(size), constants


def tuckov(options: Namespace, case: Case, size: int, *flags: str) -> Answer:
    file, constants = model(options, case, size)
    command = [options.tuckov, "steady", file, "--json", "--lump=off", "-m", f"m={case.measure}"]
    command += [f"--time-limit={options.seconds}", *(["-c", constants] if constants else [])]
    command += [f"--threads={options.threads}"] if options.threads else []
    return answered([*command, *flags], 2 * options.seconds + 20)


def storm_by_runner(options: Namespace, case: Case) -> list[PeerRun]:
    """Storm under several settings, from a runner that prints one JSON line for each."""
    file, constants = model(options, case, case.large)
    command = [options.python, options.runner, file, constants, case.formula, *RUNNER_SETTINGS]
    command += ["--cap", str(options.seconds)]
    output = subprocess.run(command, capture_output=True, check=False).stdout
    return [
        PeerRun(run["build_wall"] + run["solve_wall"], run["peak_rss_mb"], run["result"])
        for run in map(json.loads, output.splitlines())
        if "result" in run
    ]


def storm_by_stormpy(options: Namespace, case: Case) -> list[PeerRun]:
    """Storm without its sound bounds, on a copy of the model with the constant filled in."""
    text = model(options, case, case.large)[0].read_text()
    text = re.sub(rf"int {case.constant}\s*;", f"int {case.constant}={case.large};", text)
    with tempfile.NamedTemporaryFile("w", suffix=".sm") as copy:
        copy.write(text)
        copy.flush()
        command = [options.python, HERE / "peers/storm_check.py", copy.name, case.formula]
        run = timed(command, options.seconds)
    return [PeerRun(run["seconds"], run["mb"], run["value"])] if run else []


def storm(options: Namespace) -> Iterator[Row]:
    yield "model", "states", "status", "s", "MB", "Storm s", "Storm MB", "speed-up", "memory share"
    for name in options.only:
        case = CASES[name]
        own = tuckov(options, case, case.large)
        value = own["measures"]["m"]["value"]
        runs = (storm_by_runner if options.runner else storm_by_stormpy)(options, case)
        # A setting that stops early with a wrong value has not solved the model.
        runs = [run for run in runs if value and abs(run.value / value - 1) < 1e-3]
        peer: Row = ("no answer", "", "", "")
        if runs:
            seconds, mb, _ = min(runs)
            peer = (seconds, round(mb), seconds / own["wall"], own["mb"] / mb)
        size = (f"{name} {case.large}", own["states"])
        yield *size, own["status"], own["wall"], round(own["mb"]), *peer


def methods(options: Namespace) -> Iterator[Row]:
    names = ["auto", *METHODS.split()]
    yield "model", *names, "auto / best"
    for name in options.only:
        case = CASES[name]
        runs = [
            tuckov(options, case, case.small, "--vectors=full", f"--method={method}")
            for method in names
        ]
        best = min((run["wall"] for run in runs if run["status"] == "converged"), default=1e300)
        cells = [run["wall"] if run["status"] == "converged" else run["status"] for run in runs]
        yield f"{name} {case.small}", *cells, runs[0]["wall"] / best


def copy_rate() -> float:
    """The bytes per second that one thread reads and writes in a plain copy."""
    source, target = bytearray(b"x") * 2**28, bytearray(b"y") * 2**28
    started = time.perf_counter()
    memoryview(target)[:] = source
    return 2 * len(source) / (time.perf_counter() - started)


def forms(options: Namespace) -> Iterator[Row]:
    """A power step moves six vectors through memory, which gives its share of the bandwidth."""
    yield "model", "states", "Kronecker ms", "sparse ms", "sparse / Kronecker", "share of copy rate"
    rate = copy_rate()
    for name in options.only:
        case, steps = CASES[name], []
        for form in ("kronecker", "sparse"):
            flags = ["--vectors=full", "--method=power", "--stop=residual2", "--tol=1e-99"]
            flags += ["--start=uniform", f"--generator={form}"]
            few, many = (
                tuckov(options, case, case.large, *flags, f"--max-iterations={count}")
                for count in (10, 210)
            )
            steps.append((many["wall"] - few["wall"]) / (many["iterations"] - few["iterations"]))
        share = 48 * int(many["states"]) / steps[0] / rate
        times = [1e3 * step for step in steps]
        yield f"{name} {case.large}", many["states"], *times, steps[1] / steps[0], share


def certify(options: Namespace) -> Iterator[Row]:
    """The CPU time of proven bounds, beside that of the plain solve on full vectors."""
    yield "model", "states", "plain s", "certified s", "ratio", "relative width"
    for name in [name for name in options.only if name in CERTIFIED]:
        case, size = CASES[name], CERTIFIED[name]
        plain, proven = (
            tuckov(options, case, size, flag) for flag in ("--vectors=full", "--certify")
        )
        if {plain["status"], proven["status"]} != {"converged"}:
            raise SystemExit(f"{name}: {plain['status']} and {proven['status']}")
        bounds = proven["measures"]["m"]
        width = f"{(bounds['upper'] - bounds['lower']) / bounds['value']:.0e}"
        times = plain["cpu"], proven["cpu"]
        yield f"{name} {size}", proven["states"], *times, times[1] / times[0], width


def main() -> None:
    parts = {part.__name__: part for part in (storm, methods, forms, certify)}
    parser = parser_for(__doc__, parts)
    parser.add_argument("--suite", type=Path, required=True)
    parser.add_argument("--runner", help="a script: MODEL CONSTANTS FORMULA SETTING... --cap S")
    parser.add_argument("--seconds", type=float, default=75, help="the limit of each run")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    print_table(parts[options.part](options))


if __name__ == "__main__":
    main()
