"""The time of a call from Python on a model of ten states, and the part that the package adds.

Run it with a Python that has the package installed.
"""

import statistics
import time
from collections.abc import Callable

import tuckov

CALLS = 2000
QUEUE = """
ctmc
module queue
  jobs : [0..9];
  [] jobs<9 -> 1 : (jobs'=jobs+1);
  [] jobs>0 -> 2 : (jobs'=jobs-1);
endmodule
"""


def measure(name: str, call: Callable[[], tuckov.Result]) -> None:
    whole, added = [], []
    for _ in range(CALLS):
        start = time.perf_counter()
        result = call()
        whole.append(time.perf_counter() - start)
        added.append(whole[-1] - result.details["seconds"])
    print(
        f"| `{name}` | {statistics.median(whole) * 1e3:.2f} | {statistics.median(added) * 1e3:.2f} |"
    )


def main() -> None:
    model = tuckov.Model.parse(QUEUE)
    print("| call | ms in all | ms outside the analysis |\n|---|---|---|")
    measure("steady", lambda: model.steady("jobs"))
    measure("transient", lambda: model.transient("jobs", times=[1, 10]))
    measure("mttf", lambda: model.mttf("jobs=9"))
    measure("check", lambda: model.check("P=? [ F<=10 jobs=9 ]"))


if __name__ == "__main__":
    main()
