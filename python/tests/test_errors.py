import pickle

import pytest
from chains import JOBS, QUEUE, geometric
from pytest import approx

import tuckov


def test_a_fault_of_syntax_has_its_place(tmp_path):
    path = tmp_path / "queue.sm"
    path.write_text(QUEUE.replace("jobs>0", "job>0"))
    with pytest.raises(tuckov.InputError, match="did you mean `jobs`") as fault:
        tuckov.Model.open(path, {"arrival": 1})
    for error in fault.value, pickle.loads(pickle.dumps(fault.value)):
        assert (error.file, error.line, error.column) == (str(path), 7, 11)


def test_a_fault_that_shows_in_the_chain_has_its_line():
    model = tuckov.Model.parse(QUEUE.replace("jobs>0", "true"), {"arrival": 1}, file="queue.sm")
    with pytest.raises(tuckov.InputError) as fault:
        model.steady()
    assert (fault.value.file, fault.value.line) == ("queue.sm", 7)


def test_advice_is_in_terms_of_python():
    with pytest.raises(tuckov.InputError, match=r"`constants=dict\(arrival="):
        tuckov.Model.parse(QUEUE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda it: tuckov.Model.open("no such file.sm"), "no such file.sm"),
        (lambda it: tuckov.query(__file__), "cannot use"),
        (lambda it: tuckov.Model.example("poling"), "no example"),
        (lambda it: it.steady({"x": "jobs +"}), "measure `x`"),
        (lambda it: it.steady(tol=-1), "tolerance"),
        (lambda it: it.steady(method="magic"), "choose one of"),
        (lambda it: it.steady(time_limit=float("nan")), "time_limit"),
        (lambda it: it.steady(max_iterations=-1), "max_iterations"),
        (lambda it: it.steady(bounds={"jobs": 2**63 - 1}), "out of range"),
        (lambda it: tuckov.Model.example("polling", size=-1), "size"),
        (lambda it: tuckov.Model.parse(QUEUE, default_rate=0), "default_rate"),
        (lambda it: it.steady(threads=0), "threads"),
        (lambda it: it.transient(times=[-1]), "time"),
        (lambda it: it.transient(times=[]), "time"),
        (lambda it: it.check(), "give a property"),
        (lambda it: it.check("P=? [ F"), "line 1"),
        (lambda it: it.starting_from({"jobs": 10}), "greatest value"),
        (lambda it: it.export(format="pdf"), "formats"),
        (lambda it: it.compare("nothing"), "nothing"),
        (lambda it: it.distribution(vectors="full"), "htd"),
    ],
)
def test_bad_input_is_refused(queue, call, message):
    with pytest.raises(tuckov.InputError, match=message):
        call(queue)


def test_an_unknown_keyword_is_a_type_error(queue):
    with pytest.raises(TypeError, match="tolerance"):
        queue.steady(tolerance=1e-3)


def test_a_missed_tolerance_carries_the_best_result(queue):
    with pytest.raises(tuckov.NotConverged, match="raise `max_iterations`") as stop:
        queue.steady("jobs", method="power", max_iterations=60)
    best = pickle.loads(pickle.dumps(stop.value)).result
    assert (best.status, best.details["iterations"]) == ("iteration_limit", 60)
    assert 1e-6 < abs(best.value - geometric() @ JOBS) < 0.1
    assert "NOT CONVERGED" in repr(best) and "NOT CONVERGED" in best._repr_html_()


@pytest.mark.parametrize("limit", [{"time_limit": 0.05}, {"memory_limit": 1e6}])
def test_a_limit_ends_the_run(limit):
    with pytest.raises(tuckov.NotConverged) as stop:
        tuckov.Model.example("kanban", size=5).steady(vectors="full", **limit)
    assert [stop.value.result.status] == list(limit)


def test_a_refused_property_leaves_the_others(queue):
    with pytest.raises(tuckov.InputError, match="bad: .*nothing") as fault:
        queue.check({"good": 'S=? [ "full" ]', "bad": "S=? [ nothing ]"})
    assert fault.value.result["good"].value == approx(1 / 1023)
    assert fault.value.result["bad"].status == "failed"


def test_files_that_cannot_be_written_are_refused(queue, tmp_path):
    with pytest.raises(tuckov.WriteError):
        queue.steady(save=tmp_path / "missing" / "run.npz")
    path = tmp_path / "queue.sm"
    path.write_text(QUEUE)
    with pytest.raises(tuckov.InputError, match="overwrite"):
        tuckov.Model.open(path, {"arrival": 1}).export(path)
    assert path.read_text() == QUEUE


def test_a_failed_save_keeps_the_answer(queue):
    with pytest.raises(tuckov.WriteError) as fault:
        queue.steady('"full"', save="/dev/full")
    assert fault.value.result.value == approx(1 / 1023)


def test_a_warning_points_at_the_caller(queue):
    with pytest.warns(tuckov.ModelWarning) as caught:
        queue.mttf("jobs=0")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_panic_becomes_an_exception(queue):
    # The package's own checks keep such a call from the library.
    with pytest.raises(tuckov.InternalError):
        tuckov._native.balanced_tree(0)
    assert queue.steady('"full"').value == approx(1 / 1023)
