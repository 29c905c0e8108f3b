"""The references that other tests lean on are themselves checked here."""

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from support.dense import dense_fit, fit_toy
from support.helices import moved, on_plane, toy_vertex, wrapped


def direction(phi, lam):
    return np.array([np.cos(lam) * np.cos(phi), np.cos(lam) * np.sin(phi), np.sin(lam)])


@pytest.mark.parametrize("bz", [-1.0, 0.0, 1e-9, 2.0])
@pytest.mark.parametrize("charge", [-1, 0, 2])
@pytest.mark.parametrize("path", [-150.0, 700.0])
def test_helix_follows_the_lorentz_force(bz, charge, path):
    p = 35.0
    state = [1.0, -2.0, 3.0, 2.9, -0.6, (charge or 1) / p]
    p_in_si = p * 1e6 * constants.e / constants.c

    def slope(_, point):
        force = charge * constants.e * np.cross(point[3:], [0, 0, bz])
        return [*point[3:], *(force / p_in_si * constants.milli)]

    start = [*state[:3], *direction(*state[3:5])]
    end = solve_ivp(slope, (0, path), start, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    found = moved(state, path, bz=bz, charge=charge)
    np.testing.assert_allclose([*found[:3], *direction(*found[3:5])], end, atol=1e-7)


@pytest.mark.parametrize("errors", ["A", "B", "C", "correlated"])
@pytest.mark.parametrize("bz", [-1.0, 0.0])
@pytest.mark.parametrize("paths", [(10, 30), (-30, -10)])
def test_exact_tracks_give_back_the_truth(errors, bz, paths):
    toy = toy_vertex(1, (1, 0, -2), bz=bz, paths=paths, errors=errors, smear=False)
    fit = dense_fit(toy.columns, bz=bz, start=toy.vertex + 0.5)
    np.testing.assert_allclose(fit.parameters, toy.truth, atol=1e-8)
    np.testing.assert_allclose(fit.paths, toy.paths, atol=1e-6)
    assert fit.chi2 < 1e-12
    assert fit.ndf == 3


def test_fit_agrees_with_scipy():
    toy = toy_vertex(2, (1, -1, 1, -1), errors="correlated")

    def whitened(parameters):
        for index, row in enumerate(toy.rows()):
            state = [*parameters[:3], *parameters[3 + 3 * index : 6 + 3 * index]]
            origin = row["x"], row["y"]
            found, _ = on_plane(
                state, origin, row["gamma"], toy.paths[index], bz=toy.bz
            )
            miss = found - [0, row["z"], row["phi"], row["lam"], row["k"]]
            miss[2] = wrapped(miss[2])
            yield np.linalg.solve(np.linalg.cholesky(row["covariance"]), miss)

    best = least_squares(
        lambda parameters: np.concatenate(list(whitened(parameters))),
        toy.truth,
        jac="3-point",
        x_scale="jac",
        ftol=1e-14,
    )
    fit = fit_toy(toy)
    scale = np.outer(fit.errors, fit.errors)
    assert np.abs((fit.parameters - best.x) / fit.errors).max() < 1e-4
    assert fit.track_chi2 == pytest.approx((best.fun**2).reshape(4, 5).sum(1), rel=1e-4)
    expected = np.linalg.inv(best.jac.T @ best.jac)
    np.testing.assert_allclose(fit.covariance / scale, expected / scale, atol=1e-5)


@pytest.mark.parametrize("errors", ["A", "B"])
def test_zero_variances_are_the_limit_of_small_ones(errors):
    toy = toy_vertex(3, errors=errors)
    exact = fit_toy(toy)
    tiny = np.diag([1e-10, 1e-10, 0, 0, 1e-16])
    nearly = fit_toy(toy, covariance=toy.columns["covariance"] + tiny)
    np.testing.assert_allclose(exact.tracks[:, 2], toy.columns["k"], rtol=1e-12)
    np.testing.assert_allclose(exact.parameters, nearly.parameters, atol=1e-6)
    np.testing.assert_allclose(exact.covariance, nearly.covariance, 1e-4, 1e-10)
    assert exact.chi2 == pytest.approx(nearly.chi2, rel=1e-5)


def test_a_condition_can_pin_the_vertex():
    toy = toy_vertex(4)
    free = fit_toy(toy)
    pin = (lambda parameters: parameters[:3] - toy.vertex, np.zeros((3, 3)))
    pinned = fit_toy(toy, conditions=[pin])
    miss = free.vertex - toy.vertex
    cost = miss @ np.linalg.solve(free.covariance[:3, :3], miss)
    np.testing.assert_allclose(pinned.vertex, toy.vertex, atol=1e-9)
    assert pinned.chi2 - free.chi2 == pytest.approx(cost, rel=0.05)
    assert pinned.ndf == free.ndf + 3


def test_toys_scatter_as_their_covariance_says():
    rng, count = np.random.default_rng(5), 80
    toys = [toy_vertex(rng, errors="correlated") for _ in range(count)]
    fits = [fit_toy(toy) for toy in toys]
    misses = [fit.vertex - toy.vertex for fit, toy in zip(fits, toys, strict=True)]
    distances = [
        miss @ np.linalg.solve(fit.covariance[:3, :3], miss)
        for fit, miss in zip(fits, misses, strict=True)
    ]
    # Both have three degrees of freedom.
    bound = 4 * np.sqrt(2 * 3 / count)
    assert abs(np.mean([fit.chi2 for fit in fits]) - 3) < bound
    assert abs(np.mean(distances) - 3) < bound
