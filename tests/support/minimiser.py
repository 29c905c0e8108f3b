"""The vertex fit as a problem for scipy's general constrained minimiser.

The unknowns are the vertex, each track's shift from its measurement in standard
deviations, and its path to the vertex. That each track meets the vertex is an equality.
"""

import numpy as np
from scipy.optimize import minimize
from support.helices import moved, numerical_jacobian, wrapped

_LENGTH = 0.1  # mm; brings positions and paths to the scale of the shifts


def minimise(columns, *, bz, start, paths, covariance=None, conditions=()):
    """Returns (x, y, z, phi_1, lam_1, k_1, ...) and chi2.

    The arguments are those of `dense_fit`. A condition is either exact in all its
    components or in none.
    """
    names = ("x", "y", "z", "phi", "lam", "k")
    states = np.column_stack([columns[name] for name in names])
    covariance = columns["covariance"] if covariance is None else covariance
    roots = [_root(matrix) for matrix in covariance]
    count = len(states)
    ends = np.cumsum([root.shape[1] for root in roots])

    def at_vertex(unknowns):
        lengths = paths + _LENGTH * unknowns[3 : 3 + count]
        shifts = np.split(unknowns[3 + count :], ends[:-1])
        rows = []
        for i, (gamma, charge) in enumerate(
            zip(columns["gamma"], columns["charge"], strict=True)
        ):
            du, *others = roots[i] @ shifts[i]
            state = states[i] + [du * np.cos(gamma), du * np.sin(gamma), *others]
            rows.append(moved(state, -lengths[i], bz=bz, charge=charge))
        rows, vertex = np.array(rows), start + _LENGTH * unknowns[:3]
        return np.concatenate([vertex, rows[:, 3:].ravel()]), rows[:, :3] - vertex

    def residuals(unknowns):
        parameters, _ = at_vertex(unknowns)
        soft = [
            np.linalg.solve(_root(np.atleast_2d(spread)), np.atleast_1d(f(parameters)))
            for f, spread in conditions
            if np.any(spread)
        ]
        return np.concatenate([unknowns[3 + count :], *soft])

    def equalities(unknowns):
        parameters, gaps = at_vertex(unknowns)
        exact = [np.atleast_1d(f(parameters)) for f, v in conditions if not np.any(v)]
        return np.concatenate([gaps.ravel(), *exact])

    first = np.zeros(3 + count + ends[-1])
    scale = 1 / np.linalg.norm(numerical_jacobian(equalities, first, 1e-3), axis=1)
    found = minimize(
        lambda u: residuals(u) @ residuals(u) / 2,
        first,
        jac=lambda u: residuals(u) @ numerical_jacobian(residuals, u, 1e-3),
        method="SLSQP",
        constraints={
            "type": "eq",
            "fun": lambda u: scale * equalities(u),
            "jac": lambda u: scale[:, None] * numerical_jacobian(equalities, u, 1e-3),
        },
        options={"ftol": 1e-8, "maxiter": 200},
    )
    if not found.success:
        raise RuntimeError(found.message)
    parameters, _ = at_vertex(found.x)
    parameters[3::3] = wrapped(parameters[3::3])
    return parameters, 2 * found.fun


def _root(covariance):
    """R with R R' = covariance, and a column for each parameter that has an error."""
    free = np.diag(covariance) > 0
    root = np.zeros((len(free), free.sum()))
    root[free] = np.linalg.cholesky(covariance[np.ix_(free, free)])
    return root
