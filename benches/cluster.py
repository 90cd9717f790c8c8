"""MPI ranks against one process, on one machine. It needs a build with `--features mpi`.

study       the points of a study, on one rank and on two
simulation  a simulation to a tolerance, on one rank and on two
split       kanban 6 on two threads and on two ranks
memory      the peak memory of one process and of each of four ranks, on kanban 6
halo        the states that a rank reads from others in a step, on kanban 6
"""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import HERE, Answer, Row, answered, parser_for, print_table

MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,tcp "
    "--mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
)
# A rank's peak, in KiB, goes to a file of its own.
PEAK = (
    "import os, sys; child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ); "
    "peak = os.wait4(child, 0)[2].ru_maxrss; "
    "open(sys.argv[1] + os.environ['OMPI_COMM_WORLD_RANK'], 'w').write(str(peak))"
)


def run(ranks: int, *command: object, threads: int = 1) -> Answer:
    launcher = [*MPIRUN.split(), "-n", ranks] if ranks > 1 else []
    return answered([*launcher, *command, "--threads", threads, "--json"], 600)


def example(tuckov: str, folder: Path, name: str, size: int) -> Path:
    path = folder / name
    path.write_bytes(subprocess.check_output([tuckov, "example", name, "--size", str(size)]))
    return path


def kanban(tuckov: str, folder: Path) -> list[object]:
    model = example(tuckov, folder, "kanban", 6)
    return [tuckov, "steady", model, "-m", "busy=card1>0", "--vectors", "full"]


def study(tuckov: str, _: Path) -> Iterator[Row]:
    yield "ranks", "seconds"
    model = HERE.parent / "data/jsq.prism"
    for ranks in 1, 2:
        ask = ["steady", model, "-c", "theta=1:0.005:1.595", "--vectors", "full"]
        yield ranks, run(ranks, tuckov, *ask)["wall"]


def simulation(tuckov: str, folder: Path) -> Iterator[Row]:
    yield "question", "ranks", "seconds", "events", "million events a second"
    model = example(tuckov, folder, "kanban", 12)
    for name, *ask in ("steady", "--tol", "1e-3"), ("transient", "--time", "50", "--tol", "8e-3"):
        for ranks in 1, 2:
            found = run(
                ranks, tuckov, name, model, "-m", "out=out4", "--method", "simulation", *ask
            )
            yield name, ranks, found["wall"], found["events"], found["events"] / found["wall"] / 1e6


def split(tuckov: str, folder: Path) -> Iterator[Row]:
    yield "ranks", "threads", "seconds", "iterations", "value"
    for ranks, threads in (1, 2), (2, 1):
        found = run(ranks, *kanban(tuckov, folder), threads=threads)
        value = str(found["measures"]["busy"]["value"])
        yield ranks, threads, found["wall"], found["iterations"], value


def memory(tuckov: str, folder: Path) -> Iterator[Row]:
    yield "process", "MiB", "share"
    alone = run(1, *kanban(tuckov, folder))["mb"]
    yield "alone", alone, 1.0
    run(4, "python3", "-c", PEAK, folder / "peak", *kanban(tuckov, folder))
    for rank in range(4):
        peak = int((folder / f"peak{rank}").read_text()) / 1024
        yield f"rank {rank}", peak, peak / alone


def halo(tuckov: str, folder: Path) -> Iterator[Row]:
    yield "ranks", "states of a rank", "largest halo", "ratio"
    for ranks in 2, 4, 16, 32, 64:
        found = run(ranks, *kanban(tuckov, folder), "--max-iterations", 1)
        own, read = map(int, re.findall(r"about (\d+) states.* (\d+)", str(found["notes"]))[0])
        yield ranks, own, read, read / own


if __name__ == "__main__":
    parts = {part.__name__: part for part in (study, simulation, split, memory, halo)}
    options = parser_for(__doc__, parts).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(parts[options.part](str(options.tuckov), Path(scratch)))
