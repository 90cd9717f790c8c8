"""Small chains, and their answers by dense algebra."""

from pathlib import Path

import numpy as np
from scipy.linalg import expm, null_space

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "tests/all/formats/samples"

QUEUE = """ctmc
const double arrival;
const int room = 9;
module queue
  jobs : [0..room];
  [arrive] jobs<room -> arrival : (jobs'=jobs+1);
  [serve] jobs>0 -> 2 : (jobs'=jobs-1);
endmodule
label "full" = jobs=room;
rewards "length" true : jobs; endrewards
"""
JOBS = np.arange(10)


def generator(rates):
    return rates - np.diag(rates.sum(axis=1))


def queue_generator(arrival=1.0, room=9):
    return generator(arrival * np.eye(room + 1, k=1) + 2 * np.eye(room + 1, k=-1))


def geometric(arrival=1.0, room=9):
    weights = (arrival / 2) ** np.arange(room + 1)
    return weights / weights.sum()


def stationary(matrix):
    vector = null_space(matrix.T)[:, 0]
    return vector / vector.sum()


def fills_by(time, arrival=1.0, room=9):
    stopped = queue_generator(arrival, room)
    stopped[room] = 0
    return expm(stopped * time)[0, room]


def units(count):
    """Independent units that are each down a tenth of the time."""
    module = (
        "module m{0} x{0}:[0..1]; [] x{0}=0 -> 1:(x{0}'=1); [] x{0}=1 -> 9:(x{0}'=0); endmodule"
    )
    return "ctmc " + " ".join(module.format(k) for k in range(count))
