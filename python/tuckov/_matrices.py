"""Arrays and sparse matrices, in the form that the native part expects."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

Array: TypeAlias = NDArray[np.float64]
# The size, and the row, column and value of each entry.
Matrix: TypeAlias = tuple[int, NDArray[np.uintp], NDArray[np.uintp], Array]


class Sparse(Protocol):
    """A sparse matrix or array of SciPy."""

    def tocoo(self) -> Any: ...


def real(values: ArrayLike, dimensions: int | None = None) -> Array:
    """A copy, so that no other thread changes it while it is read."""
    if np.iscomplexobj(values):
        raise InputError("complex numbers are not supported")
    array = np.array(values, dtype=np.float64, order="C")
    if dimensions not in (None, array.ndim):
        raise InputError(f"expected an array of {dimensions} dimensions, not of {array.ndim}")
    return array


def square(matrix: Sparse | ArrayLike) -> Matrix:
    listed = matrix.tocoo() if hasattr(matrix, "tocoo") else real(matrix, 2)
    if len(listed.shape) != 2 or listed.shape[0] != listed.shape[1]:
        raise InputError(f"expected a square matrix, not one of the shape {listed.shape}")
    if isinstance(listed, np.ndarray):
        rows, columns = np.nonzero(listed)
        values = listed[rows, columns]
    else:
        rows, columns, values = listed.row, listed.col, listed.data
    return listed.shape[0], rows.astype(np.uintp), columns.astype(np.uintp), real(values)
