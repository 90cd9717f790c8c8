"""Arrays of many axes in the hierarchical Tucker decomposition (HTD).

An array with d axes of n positions has n**d entries. Its HTD stores about d * (n*r + r**3) numbers,
where the rank r measures how strongly the axes depend on each other. An axis is also called a mode.

>>> from tuckov.htd import Htd
>>> coins = Htd.rank_one([[0.7, 0.3]] * 1000)
>>> coins.doubles, round(coins.sum(), 9)
(2999, 1.0)

Operations that raise the ranks also truncate. They allow an error in the 2-norm of `tol` times the
norm of the result, or of `abs_tol` if that is more. `max_rank` caps the ranks and overrides both.
The operators `+`, `-`, `*`, `/` and `@` truncate with `TOL`.
"""

import math
import numbers
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._errors import InputError
from ._matrices import Array, Sparse, real, square

__all__ = ["TOL", "Htd", "KroneckerSum", "Tree"]

# The default relative tolerance, which is just above rounding.
TOL = 1e-14

_Nested: TypeAlias = "int | tuple[_Nested, _Nested]"


class Tree:
    """A binary dimension tree over the modes. Ranks are least if it keeps related modes together.

    It is written as nested pairs, such as `Tree(((0, 1), (2, 3)))`, or as the text of those.

    Attributes:
        nodes: Children come before parents. A leaf is `(mode,)`, and a branch has the positions of
            its two children in this list.
    """

    def __init__(self, pairs: "Tree | _Nested | str") -> None:
        self._text, nodes = _native.read_tree(str(pairs))
        self.nodes = [tuple(node) for node in nodes]

    @staticmethod
    def balanced(modes: int) -> "Tree":
        """The tree that splits the modes into halves."""
        return Tree(_native.balanced_tree(_at_least_one("the number of modes", modes)))

    @staticmethod
    def linear(modes: int) -> "Tree":
        """The tree that splits off one mode at a time, as a tensor train does."""
        return Tree(_native.linear_tree(_at_least_one("the number of modes", modes)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"Tree({self._text!r})"


_TreeLike: TypeAlias = "Tree | _Nested | str | None"


class Htd:
    """A compact array, which never changes. Without a `tree`, the constructors take a balanced one.

    Attributes:
        error: A bound on the 2-norm of the error of the one operation that made it, rounding aside.
    """

    # NumPy then leaves `numpy.float64(2) * x` to this class, and never expands `x` by accident.
    __array_ufunc__ = None
    # Python would otherwise iterate by indexing, and find nothing.
    __iter__ = None

    def __init__(self, vector: _native.Vector, error: float = 0.0) -> None:
        if not isinstance(vector, _native.Vector):
            raise TypeError("make one with Htd.from_numpy, Htd.rank_one or Htd.from_cores")
        self._vector, self.error = vector, error

    @staticmethod
    def from_numpy(
        array: ArrayLike,
        tree: _TreeLike = None,
        *,
        tol: float = TOL,
        abs_tol: float = 0.0,
        max_rank: int | None = None,
    ) -> "Htd":
        """Compresses an array."""
        dense, accuracy = real(array), _accuracy(tol, abs_tol, max_rank)
        if dense.ndim > 32:
            raise InputError("an array may have at most 32 axes")
        return Htd(*_native.Vector.from_dense(_tree(tree, dense.ndim), dense, accuracy))

    @staticmethod
    def rank_one(factors: Iterable[ArrayLike], tree: _TreeLike = None) -> "Htd":
        """The outer product of one vector for each mode."""
        vectors = [real(factor, 1) for factor in factors]
        return Htd(_native.Vector.rank_one(_tree(tree, len(vectors)), vectors))

    @staticmethod
    def ones(shape: Iterable[int], tree: _TreeLike = None) -> "Htd":
        """The array whose entries are all one."""
        return Htd.rank_one(map(np.ones, shape), tree)

    @staticmethod
    def from_cores(cores: Iterable[ArrayLike], tree: _TreeLike, exponent: int = 0) -> "Htd":
        """The array with these `cores` and this `exponent`."""
        arrays = [real(core) for core in cores]
        parsed = Tree(_tree(tree, (len(arrays) + 1) // 2))
        if len(arrays) != len(parsed.nodes):
            raise InputError(f"{len(arrays)} cores for {len(parsed.nodes)} nodes")
        sizes = {}
        for number, (node, core) in enumerate(zip(parsed.nodes, arrays)):
            below = tuple(arrays[child].shape[-1] for child in node) if len(node) == 2 else None
            if core.ndim != len(node) + 1 or below not in (None, core.shape[:2]):
                raise InputError(f"core {number} cannot have the shape {core.shape}")
            if below is None:
                sizes[node[0]] = len(core)
        shape, flat = [sizes[mode] for mode in sorted(sizes)], [core.ravel() for core in arrays]
        return Htd(_native.Vector.from_cores(str(parsed), shape, flat, exponent))

    @staticmethod
    def combination(
        terms: Iterable[tuple[float, "Htd"]],
        *,
        tol: float = TOL,
        abs_tol: float = 0.0,
        max_rank: int | None = None,
    ) -> "Htd":
        """The sum of a factor times an array for each term, truncated once."""
        pairs = [(_finite(factor), _vector(array)) for factor, array in terms]
        return Htd(*_native.Vector.combination(pairs, _accuracy(tol, abs_tol, max_rank)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of positions of each mode."""
        return tuple(self._vector.sizes())

    @property
    def tree(self) -> Tree:
        """The dimension tree. The operands of an operation must have the same."""
        return Tree(self._vector.tree())

    @property
    def ranks(self) -> tuple[int, ...]:
        """The rank of each of the tree's nodes."""
        return tuple(self._vector.ranks())

    @property
    def doubles(self) -> int:
        """How many numbers are stored."""
        return self._vector.doubles()

    @property
    def cores(self) -> list[Array]:
        """For each node, a copy: size x rank at a leaf, else left rank x right rank x rank."""
        shape, ranks = self.shape, self.ranks
        return [
            core.reshape(
                [shape[node[0]], -1] if len(node) == 1 else [*(ranks[k] for k in node), -1]
            )
            for node, core in zip(self.tree.nodes, self._vector.cores()[0])
        ]

    @property
    def exponent(self) -> int:
        """The power of two that multiplies the contraction of the cores."""
        return self._vector.cores()[1]

    def to_numpy(self) -> Array:
        """All entries. It raises MemoryError if they are too many."""
        return self._vector.to_dense().reshape(self.shape)

    def entry(self, index: Sequence[int], *, log: bool = False) -> float:
        """One entry, as `x[index]` gives it.

        With `log`, it is the natural logarithm of the magnitude, which does not underflow.
        """
        positions, shape = [operator.index(position) for position in index], self.shape
        if len(positions) != len(shape) or any(not -n <= k < n for k, n in zip(positions, shape)):
            raise IndexError(f"there is no entry {tuple(positions)} in the shape {shape}")
        return _number(self._vector.entry([k % n for k, n in zip(positions, shape)]), log)

    def sum(self, *, log: bool = False) -> float:
        """The sum of the entries. `log` is as in `entry`."""
        return _number(self._vector.sum(), log)

    def norm(self, *, log: bool = False) -> float:
        """The 2-norm of the entries. `log` is as in `entry`."""
        return _number(self._vector.norm(), log)

    def dot(self, other: "Htd", *, log: bool = False) -> float:
        """The inner product. `log` is as in `entry`."""
        return _number(self._vector.dot(_vector(other)), log)

    def marginals(self) -> list[Array]:
        """For each mode, the sums over all other modes."""
        return self._vector.marginals()

    def singular_values(self) -> list[Array]:
        """For each node, those of the matrix whose rows are the modes below it, over the norm."""
        return self._vector.singular_values()

    def truncate(
        self, tol: float = TOL, *, abs_tol: float = 0.0, max_rank: int | None = None
    ) -> "Htd":
        """The array with lower ranks, by the higher-order singular value decomposition."""
        return Htd(*self._vector.truncated(_accuracy(tol, abs_tol, max_rank)))

    def multiply(
        self, other: "Htd", *, tol: float = TOL, abs_tol: float = 0.0, max_rank: int | None = None
    ) -> "Htd":
        """The elementwise product, which `*` gives with the default tolerance."""
        return Htd(*self._vector.hadamard(_vector(other), _accuracy(tol, abs_tol, max_rank)))

    def reciprocal(self, tol: float = 1e-10, *, max_rank: int | None = None) -> "Htd":
        """The elementwise reciprocal y of entries of one sign, by Newton-Schulz iteration.

        `tol` bounds the root mean square of `1 - x * y`, and the result's `error` its 2-norm.
        It raises NotConverged if the iteration fails, as it does for an entry that is zero.
        """
        return Htd(*self._vector.reciprocal(_accuracy(tol, 0.0, max_rank)))

    def _plus(self, own: float, factor: float, other: "Htd | float") -> "Htd":
        if isinstance(other, numbers.Real):
            factor, other = factor * float(other), Htd.ones(self.shape, self.tree)
        if not isinstance(other, Htd):
            return NotImplemented  # type: ignore[no-any-return]
        return Htd.combination([(own, self), (factor, other)])

    def __add__(self, other: "Htd | float") -> "Htd":
        return self._plus(1.0, 1.0, other)

    __radd__ = __add__

    def __sub__(self, other: "Htd | float") -> "Htd":
        return self._plus(1.0, -1.0, other)

    def __rsub__(self, other: float) -> "Htd":
        return self._plus(-1.0, 1.0, other)

    def __mul__(self, other: "Htd | float") -> "Htd":
        if isinstance(other, numbers.Real):
            return Htd(self._vector.scaled(_finite(float(other))))
        if not isinstance(other, Htd):
            return NotImplemented
        return self.multiply(other)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Htd":
        return self * (1.0 / divisor)

    def __neg__(self) -> "Htd":
        return self * -1.0

    def __getitem__(self, index: int | tuple[int, ...]) -> float:
        return self.entry(index if isinstance(index, tuple) else (index,))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("the entries of a compact array are not stored")
        return np.asarray(self.to_numpy(), dtype=dtype)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_vector": (self.cores, self.tree, self.exponent)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _vector=Htd.from_cores(*state["_vector"])._vector)

    def __repr__(self) -> str:
        shape = self.shape if len(self.shape) <= 8 else f"{len(self.shape)} modes"
        return f"<{type(self).__name__} of {shape}, rank {max(self.ranks)}, {self.doubles} doubles>"


class KroneckerSum:
    """A sum of Kronecker products, as a matrix that acts on compact arrays of this `shape`.

    A term is a coefficient and a dict of square SciPy or NumPy matrices by their modes. The other
    modes have the identity.
    """

    def __init__(
        self,
        shape: Sequence[int],
        terms: Iterable[tuple[float, Mapping[int, Sparse | ArrayLike]]],
        tree: _TreeLike = None,
    ) -> None:
        self.shape = tuple(_at_least_one("the size of a mode", size) for size in shape)
        self.tree = Tree(_tree(tree, len(shape)))
        listed = [
            (_finite(coefficient), [(mode, square(matrix)) for mode, matrix in factors.items()])
            for coefficient, factors in terms
        ]
        for mode, (size, *_) in (factor for _, factors in listed for factor in factors):
            if not 0 <= mode < len(shape) or size != shape[mode]:
                raise InputError(
                    f"a matrix of {size} rows does not fit mode {mode} of {self.shape}"
                )
        self._operator = _native.Operator(str(self.tree), self.shape, listed)

    def apply(
        self, array: Htd, *, tol: float = TOL, abs_tol: float = 0.0, max_rank: int | None = None
    ) -> Htd:
        """The matrix times the array, which `@` gives with the default tolerance."""
        return Htd(*self._operator.apply(_vector(array), _accuracy(tol, abs_tol, max_rank)))

    def diagonal(self) -> Htd:
        """The diagonal, exactly."""
        return Htd(self._operator.diagonal())

    def diagonal_reciprocal(self, tol: float = 1e-10, *, max_rank: int | None = None) -> Htd:
        """The elementwise reciprocal of the diagonal, by classes of equal entries.

        It needs no iteration, and is quick when the diagonal takes few distinct values.
        """
        return Htd(*self._operator.diagonal_reciprocal(_accuracy(tol, 0.0, max_rank)))

    def __matmul__(self, array: Htd) -> Htd:
        return self.apply(array) if isinstance(array, Htd) else NotImplemented


def _tree(tree: _TreeLike, modes: int) -> str:
    return str(Tree.balanced(modes) if tree is None else tree)


def _vector(array: Htd) -> _native.Vector:
    if not isinstance(array, Htd):
        raise TypeError(f"expected an Htd, not {type(array).__name__}")
    return array._vector


def _accuracy(tol: float, abs_tol: float, max_rank: int | None) -> tuple[float, float, int | None]:
    if not (0 <= tol < math.inf and 0 <= abs_tol < math.inf):
        raise InputError("a tolerance must be finite and not negative")
    return tol, abs_tol, None if max_rank is None else _at_least_one("the largest rank", max_rank)


def _at_least_one(what: str, count: int) -> int:
    if count < 1:
        raise InputError(f"{what} must be at least 1")
    return count


def _finite(factor: float) -> float:
    if not math.isfinite(factor):
        raise InputError("a factor is infinite or not a number")
    return factor


def _number(parts: tuple[float, int], log: bool) -> float:
    mantissa, exponent = parts
    if log:
        return math.log(abs(mantissa)) + exponent * math.log(2) if mantissa else -math.inf
    try:
        return math.ldexp(mantissa, exponent)
    except OverflowError:
        return math.copysign(math.inf, mantissa)
