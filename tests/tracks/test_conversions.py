import awkward as ak
import numpy as np
import pytest
import vector
from support.helices import numerical_jacobian, on_plane, toy_covariance

import hepvertex as hv
from hepvertex._tracks.points import components, single_point

PERIGEE = {"d0": 12.0, "z0": -4.0, "phi": 2.9, "theta": 0.7, "k": 0.01}
POINT = {"x": 3.0, "y": 4.0, "z": 5.0}
POLAR = {"rho": 5.0, "phi": np.arctan2(4, 3), "z": 5.0}


@pytest.mark.parametrize("charge", [-1, 0, 2])
def test_from_momentum_gives_the_momentum_back(charge):
    momentum = vector.obj(pt=30, phi=-2.5, eta=0.8)
    track = hv.HelixTrack.from_momentum((1, 2, 3), momentum, charge=charge, mass=7)
    assert track.momentum.to_Vector3D().isclose(momentum)
    assert (track.z, track.charge, track.mass) == (3, charge, 7)
    assert track.k == pytest.approx((charge or 1) / momentum.p)


def test_from_momentum_shares_a_vertex_among_its_tracks():
    vertices = np.array([[1.0, 2, 3], [4, 5, 6]])
    momenta = np.random.default_rng(1).normal(size=(2, 3, 3))
    tracks = hv.HelixTrack.from_momentum(vertices, momenta, charge=[[1, 0, -1]], run=5)
    assert tracks.y.tolist() == [[2] * 3, [5] * 3]
    assert tracks.charge.tolist() == [[1, 0, -1]] * 2
    assert tracks.run.tolist() == [[5] * 3] * 2
    found = np.stack(components(tracks.momentum), axis=-1)
    np.testing.assert_allclose(ak.to_numpy(found), momenta)


@pytest.mark.parametrize(("bz", "charge"), [(2, 1), (-1, 2), (0, 1), (2, 0)])
@pytest.mark.parametrize("d0", [12.0, 0.0, -30.0])
def test_perigee_covariance_follows_numerical_derivatives(bz, charge, d0):
    perigee, reference = PERIGEE | {"d0": d0}, np.array([-0.5, 0.3, 2])
    covariance = toy_covariance(np.random.default_rng(2), 0.01, "correlated")
    track = hv.HelixTrack.from_perigee(
        **perigee, bz=bz, charge=charge, covariance=covariance, reference=reference
    )

    def forward(parameters):
        d0, z0, phi, theta, k = parameters
        point = np.add(reference, [-d0 * np.sin(phi), d0 * np.cos(phi), z0])
        state = [*point, phi, np.pi / 2 - theta, k]
        return on_plane(state, (track.x, track.y), track.gamma, 0, bz=bz, charge=charge)

    values = list(perigee.values())
    found, path = forward(values)
    expected = [0, track.z, track.phi, track.lam, track.k, 0]
    assert [*found, path] == pytest.approx(expected, abs=1e-12)
    assert np.sin(track.gamma - track.phi) == pytest.approx(1)
    jacobian = numerical_jacobian(lambda each: forward(each)[0], values, 1e-6)
    expected = jacobian @ covariance @ jacobian.T
    np.testing.assert_allclose(track.covariance, expected, rtol=1e-6)


@pytest.mark.parametrize("shared", [False, True])
def test_perigee_arrays_match_single_tracks(shared):
    d0 = ak.Array([[1.0, None, -2.0], [], [3.0]])
    references = vector.zip({"x": [1, 2, 3], "y": [0, 0, 1], "z": [5, 6, 7]})
    matrices = (
        np.eye(5) * np.array([1, 1, 1, 1] if shared else [1, 2, 3, 4])[:, None, None]
    )
    tracks = hv.HelixTrack.from_perigee(
        **PERIGEE | {"d0": d0},
        bz=2,
        covariance=np.eye(5) if shared else ak.unflatten(matrices, [3, 0, 1]),
        reference=references,
        particle="pi+",
    )
    assert tracks[0, 1] is None
    for event, index, row in [(0, 0, 0), (0, 2, 2), (2, 0, 3)]:
        single = hv.HelixTrack.from_perigee(
            **PERIGEE | {"d0": d0[event, index]},
            bz=2,
            covariance=matrices[row],
            reference=references[event],
            particle="pi+",
        )
        for name, value in tracks[event, index].tolist().items():
            np.testing.assert_allclose(value, getattr(single, name), rtol=1e-14)


@pytest.mark.parametrize("name", ["gamma", "lam", "x"])
@pytest.mark.parametrize("d0", [1.0, [1.0]])
def test_perigee_refuses_what_it_computes(name, d0):
    with pytest.raises(TypeError, match=f"{name}.*leave it out"):
        hv.HelixTrack.from_perigee(**PERIGEE | {"d0": d0, name: 1}, bz=2)


@pytest.mark.parametrize(
    "point",
    [
        (3, 4, 5),
        [3, 4, 5],
        np.array([3, 4, 5], dtype=np.float32),
        ak.Array([3, 4, 5]),
        ak.Record(POINT),
        ak.Record(POLAR),
        vector.obj(**POLAR),
        vector.obj(px=3, py=4, pz=5, E=9),
    ],
)
def test_one_point_in_any_form(point):
    np.testing.assert_allclose(single_point(point), [3, 4, 5])


@pytest.mark.parametrize(
    "points",
    [
        [(3, 4, 5)] * 3,
        ((3, 4, 5),) * 3,
        np.array([[3, 4, 5]] * 3),
        (np.full(3, 3), np.full(3, 4), ak.Array([5, 5, 5])),
        [vector.obj(**POINT)] * 3,
        vector.array({name: [value] * 3 for name, value in POLAR.items()}),
        np.array([(3, 4, 5)] * 3, dtype=[(name, float) for name in "xyz"]),
        ak.Array([POLAR] * 3),
        ak.Array([{"px": 3, "py": 4, "pz": 5}] * 3),
        ak.Array([[3, 4, 5]] * 3),
    ],
)
def test_many_points_in_any_form(points):
    found = [np.asarray(column) for column in components(points)]
    np.testing.assert_allclose(found, [[3] * 3, [4] * 3, [5] * 3])
    with pytest.raises(ValueError, match="one point"):
        single_point(points)


@pytest.mark.parametrize(
    "point",
    [
        None,
        1.0,
        "xyz",
        (1, 2),
        ["1", "2", "3"],
        np.ones((3, 4)),
        vector.obj(x=1, y=2),
        ak.Array([[1, 2, 3], [1, 2, 3, 4]]),
        ak.Array([{"x": 1, "y": 2}]),
    ],
)
def test_what_is_no_point_is_refused(point):
    with pytest.raises(ValueError, match="origin must be a 3D vector"):
        components(point, "origin")
