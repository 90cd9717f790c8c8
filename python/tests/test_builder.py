import numpy as np
import pytest
from chains import generator, geometric, stationary
from pytest import approx
from scipy import sparse

import tuckov


@pytest.fixture
def builder():
    builder = tuckov.Builder("queue")
    builder.constant("arrival", 1)
    builder.constant("room", 9)
    builder.variable("jobs", 0, "room")
    builder.event("arrive", "arrival", when="jobs < room", update={"jobs": "jobs + 1"})
    builder.event("serve", 2, when="jobs > 0", update={"jobs": "jobs - 1"})
    builder.label("full", "jobs = room")
    return builder


def test_labels_and_rewards_are_the_measures(builder):
    builder.reward("profit", "-jobs", events={"serve": 10})
    result, shares = builder.build().steady(), geometric()
    assert result["full"].value == approx(shares[9])
    assert result["profit"].value == approx(20 * (1 - shares[0]) - shares @ np.arange(10))


def test_constants_can_be_set_varied_and_differentiated_by(builder):
    model = builder.build({"room": 1})
    points = model.study({"arrival": [0.5, 4]}).sensitivity()
    for point, rate in zip(points, [0.5, 4], strict=True):
        assert point.value == approx(rate / (rate + 2))
        assert point["full"].derivatives["arrival"].value == approx(2 / (rate + 2) ** 2)


def test_a_model_keeps_what_was_declared_when_it_was_built(builder):
    model = builder.build()
    builder.event("flush", 5, update={"jobs": 0})
    assert model.starting_from({"jobs": 1}).steady().value == approx(1 / 1023)


def test_immediate_events_are_drawn_by_their_weights():
    builder = tuckov.Builder()
    builder.boolean("waiting", initial=True)
    builder.variable("end", 0, 3)
    builder.event("go", when="waiting", update={"waiting": False})
    builder.immediate("one", 1, when="!waiting & end=0", update={"end": 1}, priority=2)
    builder.immediate("two", 3, when="!waiting & end=0", update={"end": 2}, priority=2)
    builder.immediate("never", 9, when="!waiting & end=0", update={"end": 3})
    result = builder.build().mttf("end>0", modes={"two": "end=2"})
    assert (result["mttf"].value, result["two"].value) == approx((1, 0.75))


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array, sparse.lil_array, np.array])
def test_kronecker_terms_match_their_dense_sum(form):
    random = np.random.default_rng(1)
    a, b, c, d = (random.random((n, n)) * (random.random((n, n)) < 0.8) for n in (3, 4, 3, 4))
    builder = tuckov.Builder()
    builder.variable("x", 0, 2)
    builder.variable("y", 0, 3)
    builder.event("left", factors={"x": form(a)})
    builder.event("right", 0.5, factors={"y": form(b)})
    builder.event("both", 3, factors={"x": form(c), "y": form(d)})
    rates = np.kron(a, np.eye(4)) + 0.5 * np.kron(np.eye(3), b) + 3 * np.kron(c, d)
    result = builder.build().steady(marginal="x,y")
    found = [result[f"x={x},y={y}"].value for x in range(3) for y in range(4)]
    assert found == approx(stationary(generator(rates)))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda it: it.event("lose", "arival"), "event `lose`: .*did you mean `arrival`"),
        (lambda it: it.event("lose", update={"room": 1}), "`room` is no variable"),
        (lambda it: it.event("lose", update={"jobs": "jobs - 1"}), "lose"),
        (lambda it: it.event("lose", update={"jobs": 0.5}), "lose"),
        (lambda it: it.event("lose", -1, update={"jobs": 0}), "lose"),
        (lambda it: it.event("lose", factors={"jobs": np.ones((2, 3))}), "square"),
        (lambda it: it.event("lose", factors={"jobs": np.ones((3, 3))}), "does not fit"),
        (lambda it: it.event("lose", factors={"jobs": -np.eye(10)}), "rate -1"),
        (lambda it: it.variable("room"), "already"),
        (lambda it: it.variable("x", 0, 2.5), "variable `x`: `2.5` is no whole number"),
        (lambda it: it.variable("x", 3, 1), "`x`"),
        (lambda it: it.reward("cost", events={"lose": 1}), "reward `cost`: unknown"),
    ],
)
def test_a_slip_is_named(builder, slip, message):
    with pytest.raises(tuckov.InputError, match=message):
        slip(builder)
        builder.build().steady()
