import json
import pickle
import sys

import matplotlib.pyplot as plt
import pytest
from chains import geometric
from pytest import approx


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_data_frame_has_a_row_for_each_measure_and_time(queue):
    result = queue.transient(times=[1, 2, 3])
    table = result.to_pandas()
    assert table.measure.tolist() == ["full"] * 3 + ["length"] * 3
    assert table.time.tolist() == [1, 2, 3] * 2
    assert table.accumulated[3:].tolist() == result["length"].accumulated.tolist()


def test_derivatives_have_a_row_for_each_parameter(queue):
    table = queue.sensitivity('"full"', wrt=["arrive", "serve"]).to_pandas()
    assert sorted(table.parameter) == ["arrive", "serve"]
    # Scaling all rates alike changes nothing in the long run.
    assert table.elasticity[0] == approx(-table.elasticity[1])


def test_a_notebook_gets_a_short_and_escaped_table(queue):
    page = queue.transient({"<b>": "jobs"}, times=range(1000))._repr_html_()
    assert "<b>" not in page and "&lt;b&gt;" in page
    assert page.count("<tr>") == 62 and "10 states" in page


def test_a_pickled_result_keeps_all_its_forms(queue):
    result = pickle.loads(pickle.dumps(queue.steady('"full"')))
    assert json.loads(result.to_json())["measures"]["full"]["value"] == approx(1 / 1023)
    assert float(result.to_csv().splitlines()[1].split(",")[1]) == result.value
    assert "0.00097751" in repr(result) and "0.00097751" in result.to_html()


def test_figures_show_the_values(queue):
    (panel,) = queue.steady(marginal="jobs").plot().axes
    assert [bar.get_height() for bar in panel.patches] == approx(geometric())

    result = queue.transient(times=[1, 2])
    for panel, measure in zip(result.plot().axes, result.values(), strict=True):
        assert panel.get_ylabel() == measure.name
        assert panel.lines[0].get_ydata().tolist() == measure.value.tolist()

    result = queue.sensitivity('"full"')
    (bar,) = result.plot().axes[0].patches
    assert bar.get_width() == result["full"].derivatives["arrival"].elasticity

    (panel,) = queue.study({"room": [2, 3], "arrival": [1, 4]}).steady('"full"').plot().axes
    assert [line.get_label() for line in panel.lines] == ["room=2", "room=3"]
    assert panel.lines[1].get_ydata() == approx([geometric(rate, 3)[3] for rate in (1, 4)])


def test_a_missing_extra_is_named(queue, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"tuckov\[pandas\]"):
        queue.steady().to_pandas()
