import pytest
from chains import SAMPLES, fills_by, geometric
from pytest import approx

import tuckov


def test_the_last_constant_changes_fastest(queue):
    points = queue.study({"room": range(2, 5), "arrival": [0.5, 3]}).steady('"full"')
    grid = [{"room": room, "arrival": arrival} for room in (2, 3, 4) for arrival in (0.5, 3)]
    assert [point.constants for point in points] == grid
    assert [point.value for point in points] == approx([geometric(**at)[-1] for at in grid])
    table = points.to_pandas()
    assert list(table.columns[:4]) == ["room", "arrival", "measure", "value"]
    assert table.value.tolist() == [point.value for point in points]


def test_a_study_varies_the_constants_of_properties():
    study = tuckov.Model.open(SAMPLES / "queue.jani").study({"T": [1, 5], "N": [2]})
    found = [point.value for point in study.check(select="fills")]
    assert found == approx([fills_by(time, 0.5, 2) for time in (1, 5)])


def test_a_point_that_fails_leaves_the_others(queue):
    with pytest.raises(tuckov.NotConverged, match="1 of 3 points .* room=2.5") as stop:
        queue.study({"room": [2, 2.5, 3]}).steady('"full"')
    points = stop.value.result
    assert points.to_pandas().status.tolist() == ["converged", "failed", "converged"]
    assert points[2].value == approx(geometric(room=3)[3])


def test_a_study_that_fails_everywhere_is_bad_input(queue, tmp_path):
    with pytest.raises(tuckov.InputError, match="rooms"):
        queue.study({"rooms": [2, 3]}).steady()
    with pytest.raises(tuckov.InputError, match="a value"):
        queue.study({"room": []})
    with pytest.raises(tuckov.InputError, match="save"):
        queue.study({"room": [2, 3]}).steady(save=tmp_path / "run.npz")
