import matplotlib
import pytest
from chains import QUEUE

import tuckov

matplotlib.use("agg")


@pytest.fixture
def queue():
    return tuckov.Model.parse(QUEUE, {"arrival": 1})
