import math
import pickle
from functools import reduce

import numpy as np
import pytest
from chains import geometric, stationary
from pytest import approx
from scipy import sparse

import tuckov
from tuckov.htd import Htd, KroneckerSum, Tree

SHAPE = (3, 4, 2, 5)
A, B = np.random.default_rng(0).random((2, *SHAPE)) + 0.5


def close(compact, dense):
    return np.linalg.norm(compact.to_numpy() - dense) <= 1e-13 * np.linalg.norm(dense)


@pytest.fixture(params=[None, Tree.linear(4), ((2, 0), (3, 1))], ids=str)
def tree(request):
    return request.param


def test_arithmetic_matches_numpy(tree):
    a, b = Htd.from_numpy(A, tree), Htd.from_numpy(np.asfortranarray(B), tree)
    assert a.shape == SHAPE and close(a, A) and np.asarray(b) == approx(B)
    assert close(a + b, A + B) and close(a - b, A - B) and close(a * b, A * B)
    assert close(np.float64(2) * a - b / 4, 2 * A - B / 4) and close(3 - -a, 3 + A)
    assert close(sum([a, b]), A + B)


def test_contractions_match_numpy(tree):
    a, b = Htd.from_numpy(A, tree), Htd.from_numpy(B, tree)
    found = a.dot(b), a.norm(), a.sum(), a[2, -1, 0, 3]
    assert found == approx((np.vdot(A, B), np.linalg.norm(A), A.sum(), A[2, -1, 0, 3]), rel=1e-13)
    for mode, marginal in enumerate(a.marginals()):
        assert marginal == approx(np.moveaxis(A, mode, 0).sum(axis=(1, 2, 3)), rel=1e-13)
    leaf = a.singular_values()[a.tree.nodes.index((0,))]
    assert leaf * a.norm() == approx(np.linalg.svd(A.reshape(3, -1), compute_uv=False))


def test_truncation_of_a_matrix_is_its_best_approximation():
    matrix = A.reshape(12, 10)
    rough = Htd.from_numpy(matrix).truncate(max_rank=3)
    dropped = np.linalg.norm(np.linalg.svd(matrix, compute_uv=False)[3:])
    assert rough.ranks == (3, 3, 1)
    assert (rough.error, np.linalg.norm(rough.to_numpy() - matrix)) == approx((dropped, dropped))


def test_truncation_keeps_its_tolerance():
    smooth = 1 / (1 + np.indices([8] * 4).sum(axis=0))
    exact = Htd.from_numpy(smooth)
    for rough in exact.truncate(1e-4), exact.truncate(abs_tol=1e-4 * exact.norm()):
        assert np.linalg.norm(rough.to_numpy() - smooth) <= rough.error <= 1e-4 * exact.norm()
        assert rough.doubles < exact.doubles


def test_a_kronecker_sum_and_both_reciprocals_match_numpy(tree):
    random = np.random.default_rng(1)
    m0, m1, m3 = (random.random((n, n)) + np.eye(n) for n in (3, 4, 5))
    matrix = KroneckerSum(SHAPE, [(2, {0: m0, 3: sparse.csr_array(m3)}), (0.5, {1: m1})], tree)
    dense = 2 * reduce(np.kron, [m0, np.eye(8), m3]) + 0.5 * reduce(
        np.kron, [np.eye(3), m1, np.eye(10)]
    )
    assert close(matrix @ Htd.from_numpy(A, tree), (dense @ A.ravel()).reshape(SHAPE))
    diagonal = dense.diagonal().reshape(SHAPE)
    assert close(matrix.diagonal(), diagonal)
    for inverse in matrix.diagonal_reciprocal(1e-11), matrix.diagonal().reciprocal(1e-11):
        assert inverse.to_numpy() == approx(1 / diagonal, rel=1e-9)


def test_cores_contract_to_the_array():
    a = Htd.from_numpy(A[0] * 1e200, ((0, 1), 2))
    product = np.einsum("ia,jb,abc,kd,cde->ijk", *a.cores)
    assert np.ldexp(product, a.exponent) == approx(A[0] * 1e200)
    assert pickle.loads(pickle.dumps(a)).to_numpy() == approx(A[0] * 1e200)


def test_many_modes_neither_underflow_nor_get_listed():
    coins = Htd.rank_one([[0.7, 0.3]] * 1000)
    assert coins.entry([1] * 1000, log=True) == approx(1000 * math.log(0.3))
    assert Htd.ones([10] * 400).sum() == math.inf
    with pytest.raises(MemoryError):
        coins.to_numpy()


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda a: a[3, 0, 0, 0], IndexError),
        (lambda a: a[0], IndexError),
        (lambda a: a + Htd.ones([2, 2]), tuckov.InputError),
        (lambda a: a * Htd.ones(SHAPE, Tree.linear(4)), tuckov.InputError),
        (lambda a: a.dot(A), TypeError),
        (lambda a: a * math.nan, tuckov.InputError),
        (lambda a: a.truncate(-1), tuckov.InputError),
        (lambda a: (a * 0).reciprocal(), ZeroDivisionError),
        (lambda a: Htd.from_numpy([1, 0]).reciprocal(), tuckov.NotConverged),
        (lambda a: Htd.from_numpy([1, math.nan]), tuckov.InputError),
        (lambda a: Htd.from_numpy([1j]), tuckov.InputError),
        (lambda a: Htd.from_numpy(np.zeros((2, 0))), tuckov.InputError),
        (lambda a: Htd.from_numpy(1.0), tuckov.InputError),
        (lambda a: Htd.from_numpy(A, (0, 1)), tuckov.InputError),
        (lambda a: Htd.combination([]), tuckov.InputError),
        (lambda a: Htd.from_cores(a.cores[::-1], a.tree), tuckov.InputError),
        (lambda a: Tree((0, 0)), tuckov.InputError),
        (lambda a: KroneckerSum(SHAPE, [(1, {0: np.eye(4)})]), tuckov.InputError),
        (lambda a: KroneckerSum([2, 2], [(1, {})]) @ a, tuckov.InputError),
    ],
)
def test_bad_input_is_refused(call, error):
    with pytest.raises(error):
        call(Htd.from_numpy(A))


def test_a_solved_distribution_is_a_compact_vector():
    more, fewer, same = np.eye(4, k=1), np.eye(4, k=-1), np.eye(4)
    builder = tuckov.Builder()
    builder.variable("x", 0, 3, component="x")
    builder.variable("y", 0, 3, component="y")
    builder.event("arrive", 1, factors={"x": more})
    builder.event("move", 2, factors={"x": fewer, "y": more})
    builder.event("leave", 3, factors={"y": fewer})
    rates = np.kron(more, same) + 2 * np.kron(fewer, more) + 3 * np.kron(same, fewer)
    exact = stationary(rates - np.diag(rates.sum(axis=1))).reshape(4, 4)

    found = pickle.loads(pickle.dumps(builder.build().distribution(marginal="x,y", tol=1e-8)))
    assert isinstance(found, Htd)
    values = np.ix_(*(component.states[:, 0] for component in found.components))
    ordered = exact if found.components[0].variables == ("x",) else exact.T
    assert found.to_numpy() == approx(ordered[values])
    assert found.marginal("y") == approx(dict(enumerate(exact.sum(axis=0))))
    assert found.probability({"x": 2}) == approx(exact[2].sum())


def test_a_distribution_may_have_one_component_or_unreachable_states(queue):
    assert queue.distribution().marginal("jobs") == approx(dict(enumerate(geometric())))
    builder = tuckov.Builder()
    builder.variable("x", 0, 1, initial=1, component="x")
    builder.variable("y", 0, 1, component="y")
    builder.event("there", 1, when="x=1 & y=0", update={"x": 0, "y": 1})
    builder.event("back", 3, when="x=0 & y=1", update={"x": 1, "y": 0})
    found = builder.build().distribution()
    shares = [found.probability({"x": x, "y": y}) for x in (0, 1) for y in (0, 1)]
    assert shares == approx([0, 0.25, 0.75, 0])


def test_several_closed_classes_give_measures_but_no_vector():
    model = tuckov.Model.parse("ctmc module m x:[0..2]; [] x=0 -> 1:(x'=1) + 3:(x'=2); endmodule")
    with pytest.raises(tuckov.NotConverged, match="one vector") as stop:
        model.distribution("x=2")
    assert stop.value.result.value == approx(0.75)
