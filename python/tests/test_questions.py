import math

import numpy as np
import pytest
from chains import JOBS, QUEUE, SAMPLES, fills_by, geometric, queue_generator, units
from pytest import approx
from scipy.linalg import expm

import tuckov


def test_the_long_run_is_geometric(queue):
    result = queue.steady({"full": '"full"', "served": "throughput(serve)"}, tol=1e-9)
    assert (result.status, result.states, list(result)) == ("converged", 10, ["full", "served"])
    assert result["full"].value == approx(1 / 1023, rel=1e-9)
    assert result["served"].value == approx(1022 / 1023, rel=1e-9)
    assert result["full"].error <= 1e-9 / 1023 + 1e-12


def test_measures_are_a_list_a_text_or_the_models_own(queue):
    assert list(queue.steady()) == ["full", "length"] == [*queue.labels, *queue.rewards]
    assert list(queue.steady(['"full"', "jobs=0"])) == ["full", "jobs=0"]
    assert queue.steady("jobs").value == approx(geometric() @ JOBS)


def test_a_file_is_read_with_its_constants(tmp_path):
    (tmp_path / "queue.sm").write_text(QUEUE, encoding="utf-16")
    model = tuckov.Model.open(
        tmp_path / "queue.sm", {"arrival": np.float64(3), "room": np.int64(4)}
    )
    assert model.steady('"full"').value == approx(geometric(3, 4)[4])


def test_values_at_times_match_the_matrix_exponential(queue):
    times = [5, 0.5]
    length = queue.transient({"length": "jobs"}, times=times)["length"]
    integrating = np.block([[queue_generator(), JOBS[:, None]], [np.zeros((1, 11))]])
    rows = np.array([expm(integrating * time)[0] for time in times])
    assert isinstance(length.value, np.ndarray)
    assert length.value == approx(rows[:, :10] @ JOBS)
    assert length.accumulated == approx(rows[:, 10])


def test_another_start_is_followed(queue):
    result = queue.starting_from({"jobs": 7}).transient("jobs", times=1)
    assert result.value == approx([expm(queue_generator())[7] @ JOBS])


def test_the_time_to_failure_solves_a_linear_system(queue):
    stays = np.linalg.inv(-queue_generator()[:9, :9])[0]
    result = queue.mttf(failure='"full"', measures={"work": "jobs"}, modes={"odd": "mod(jobs,2)=1"})
    assert result["mttf"].value == approx(stays.sum())
    assert result["work"].value == approx(stays @ JOBS[:9])
    assert result["odd"].value == approx(1)


def test_a_failure_that_may_never_come_takes_for_ever():
    text = "ctmc module m x:[0..2]; [] x=0 -> 1:(x'=1) + 1:(x'=2); endmodule"
    assert tuckov.Model.parse(text).mttf("x=2").value == math.inf


def test_derivatives_match_those_of_the_formulas(queue):
    step = 1e-30
    slope = geometric(1 + step * 1j)[9].imag / step
    found = queue.sensitivity('"full"', wrt="arrival")["full"].derivatives["arrival"]
    assert (found.value, found.elasticity) == approx((slope, slope * 1023), rel=2e-6)

    slope = (expm(queue_generator(1 + step * 1j) * 2)[0] @ JOBS).imag / step
    found = queue.sensitivity("jobs", times=[2])["jobs"].derivatives["arrival"]
    assert found.value == approx([slope])


def test_properties_are_numbers_or_truth_values(queue):
    chance = fills_by(50)
    assert queue.check('P=? [ F<=50 "full" ]').value == approx(chance)
    above, below = (f'P<{chance * factor} [ F<=50 "full" ]' for factor in (1.01, 0.99))
    result = queue.check({"above": above, "below": below})
    assert result["above"].value is True and result["below"].value is False
    assert queue.check(above) and not queue.check(below) and not result
    with pytest.raises(ValueError, match="truth value"):
        bool(queue.check('S=? [ "full" ]'))


def test_a_property_file_has_constants_and_a_selection():
    model = tuckov.Model.open(SAMPLES / "queue.sm")
    result = model.check(
        "S=? [ state=0 ]", file=SAMPLES / "queue.csl", select=["soon", 1], constants={"T": 3}
    )
    shares = geometric(0.5, 3)
    assert [it.value for it in result.values()] == approx(
        [fills_by(3, 0.5, 2), shares[3], shares[0]]
    )


def test_a_jani_model_has_its_own_properties():
    result = tuckov.Model.open(SAMPLES / "queue.jani").check(constants={"T": 4})
    assert list(result) == ["cost", "fills"]
    assert result["fills"].value == approx(fills_by(4, 0.5, 3))


def test_proven_bounds_hold_the_true_value(queue):
    full = queue.steady('"full"', certify=True)["full"]
    assert full.error_kind == "proven"
    assert full.lower <= 1 / 1023 <= full.upper < full.lower * (1 + 3e-6)


def test_a_simulation_covers_the_true_value_and_heeds_its_seed(queue):
    first, second = (queue.steady("jobs", method="simulation", tol=0.05, seed=k) for k in (1, 2))
    assert first["jobs"].error_kind == "statistical"
    assert abs(first.value - geometric() @ JOBS) <= first.error
    assert first.value != second.value


def test_an_unbounded_queue_finds_its_bound_or_takes_one():
    text = "ctmc module m x:int init 0; [] true -> 1:(x'=x+1); [] x>0 -> 2:(x'=x-1); endmodule"
    model = tuckov.Model.parse(text)
    assert model.steady("x").value == approx(1)
    result = model.steady("x", bounds={"x": 77})
    assert (result.value, result.details["bounds"]) == (approx(1), {"x": 77})


def test_distributions_come_as_measures_or_as_a_file(queue, tmp_path):
    assert [it.value for it in queue.steady(marginal="jobs").values()] == approx(geometric())
    assert list(queue.steady(top=2, distribution_file=tmp_path / "all.csv")) == ["jobs=0", "jobs=1"]
    rows = np.loadtxt(tmp_path / "all.csv", delimiter=",", skiprows=1)
    assert rows == approx(np.column_stack([JOBS, geometric()]))


def test_a_saved_run_answers_new_measures(queue, tmp_path):
    queue.steady("jobs", save=tmp_path / "run.npz")
    assert tuckov.query(tmp_path / "run.npz", "jobs=3").value == approx(geometric()[3])
    with pytest.raises(tuckov.NotConverged) as stop:
        queue.steady("jobs=4", resume=tmp_path / "run.npz", max_iterations=0)
    assert (stop.value.result.value, stop.value.result.error) == (approx(geometric()[4]), math.inf)


@pytest.mark.filterwarnings("ignore:APNN has no labels")
@pytest.mark.parametrize("extension", ["prism", "jani", "apnn", "json", "mtx"])
def test_an_export_is_the_same_chain(queue, tmp_path, extension):
    path = tmp_path / f"queue.{extension}"
    queue.export(path)
    assert path.read_text() == queue.export(format=extension)
    variable = "state" if extension == "mtx" else "jobs"
    assert tuckov.Model.open(path).steady(variable).value == approx(geometric() @ JOBS)


def test_like_units_are_lumped():
    model, measure = tuckov.Model.parse(units(6)), {"fine": "x0+x1+x2+x3+x4+x5=0"}
    sizes = model.lump(measure, lump="ordinary")
    assert (sizes["states"], sizes["lumped_states"]) == (64, 7)
    result = model.lumped(measure, lump="ordinary").steady()
    assert (result.states, result["fine"].value) == (7, approx(0.9**6))


def test_info_counts_states_exactly():
    info = tuckov.Model.example("availability", size=20).info()
    assert info["states"] == 12**20 == math.prod(row["states"] for row in info.rows())


def test_examples_take_a_setting_or_constants():
    assert {"overflow", "database-3"} <= tuckov.examples().keys()
    assert tuckov.Model.example("overflow", size=2, capacity=4).info()["states"] == 25
    result = tuckov.Model.example("web-shop", constants={"demand": 3}).steady("web", tol=1e-3)
    assert result.value == approx(3 / (12 - 3), rel=1e-3)


def test_methods_are_compared(queue):
    runs = queue.compare('"full"', methods=["gth", "sweep"], tol=1e-7).rows()
    assert [run["run"] for run in runs] == ["reference", "gth full", "sweep htd"]
    assert all(run["true_error"] < 1e-7 for run in runs[1:])


def test_every_option_reaches_the_library(queue):
    for name in tuckov.Options.__annotations__.keys() - {"progress", "marginal", "bounds"}:
        with pytest.raises(TypeError, match=f"`{name}`: (?!there is no such)"):
            queue.steady(**{name: object()})
    details = queue.steady(method="jacobi", vectors="full", generator="kronecker").details
    assert [details[key] for key in ("method", "vectors", "generator")] == [
        "jacobi",
        "full",
        "kronecker",
    ]
