"""Small symmetric matrices of lanes."""

from __future__ import annotations

import numpy as np

from hepvertex._compute.simd.lanes import Tensor, sqrt, tensor


def outer(vector: Tensor) -> Tensor:
    return np.outer(vector, vector)


def _decompose(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """L and the diagonal of D in ``matrix = L D L'``, from the lower triangle."""
    size = len(matrix)
    lower = np.identity(size).astype(object)
    rest = matrix.copy()
    for j in range(size - 1):
        lower[j + 1 :, j] = rest[j + 1 :, j] * (1 / rest[j, j])
        rest[j + 1 :, j + 1 :] -= np.outer(lower[j + 1 :, j], rest[j + 1 :, j])
    return lower, tensor(list(rest.diagonal()))


def pivots(matrix: Tensor) -> Tensor:
    """All are positive exactly when the matrix is positive definite."""
    return _decompose(matrix)[1]


def cholesky(matrix: Tensor) -> Tensor:
    lower, diagonal = _decompose(matrix)
    return lower * tensor([sqrt(pivot) for pivot in diagonal])


def invert(matrix: Tensor) -> Tensor:
    """The inverse of a positive definite matrix."""
    lower, diagonal = _decompose(matrix)
    undo = np.identity(len(matrix)).astype(object)
    for i in range(1, len(matrix)):
        undo[i] -= lower[i, :i] @ undo[:i]
    return (undo.T * (1 / diagonal)) @ undo
