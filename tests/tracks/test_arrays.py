import pickle

import awkward as ak
import numpy as np
import pytest
from support.helices import toy_vertex

import hepvertex as hv

STATE = {"x": 1, "y": 2, "z": 3, "phi": 0.4, "lam": -0.3}
RAGGED = ak.Array([[0.02, -0.05], [], [0.1]])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_numpy_columns_are_not_copied(dtype):
    k, covariance = np.ones((4, 3), dtype), np.ones((4, 3, 5, 5), dtype)
    tracks = hv.zip_tracks(**STATE, k=k, time=k, covariance=covariance)
    assert str(tracks.type).startswith("4 * 3 * HelixTrack[")
    assert np.shares_memory(ak.to_numpy(tracks.k), k)
    assert np.shares_memory(ak.to_numpy(tracks.time), k)
    assert np.shares_memory(ak.to_numpy(tracks.covariance), covariance)


def test_buffers_are_flat_contiguous_and_native():
    strided = np.arange(1, 25, dtype=">f8").reshape(4, 6)[:, ::2]
    tracks = hv.zip_tracks(**STATE, k=strided, covariance=np.eye(5))
    assert tracks.k.tolist() == strided.tolist()
    for buffer in ak.to_buffers(tracks)[2].values():
        assert buffer.flags.c_contiguous
        assert buffer.dtype == np.float64


def test_optional_fields_are_there_only_if_given():
    tracks = hv.zip_tracks(**STATE, k=RAGGED)
    assert tracks.fields == [*STATE, "k", "charge", "mass"]
    assert tracks.charge.tolist() == [[1, -1], [], [1]]
    assert hv.zip_tracks(**STATE, k=[1], composite=True).composite[0] is np.True_


@pytest.mark.parametrize("k", [np.ones((3, 3)), ak.Array([[1, 1, 1]] * 3)])
def test_shallower_columns_go_with_the_outer_axis(k):
    tracks = hv.zip_tracks(**STATE, k=k, time=[1, 2, 3], event=np.arange(3), tag="a")
    assert tracks.time.tolist() == [[1] * 3, [2] * 3, [3] * 3]
    assert tracks.event.tolist() == [[0] * 3, [1] * 3, [2] * 3]
    assert tracks.tag.tolist() == [["a"] * 3] * 3


def test_anything_rides_along():
    extras = {
        "hits": [[[1, 2], []], [], [[3]]],
        "truth": [[{"id": 1}, None], [], [{"id": 2}]],
        "name": [["a", "bc"], [], ["d"]],
    }
    tracks = hv.zip_tracks(**STATE, k=RAGGED, **extras)
    for each in (tracks, tracks.propagate(3, bz=1)):
        assert each.k.tolist() == RAGGED.tolist()
        assert {name: each[name].tolist() for name in extras} == extras


def test_none_is_a_missing_track_or_an_unknown_gamma():
    tracks = hv.zip_tracks(
        **STATE, k=[[0.1, None, 0.2], None], gamma=[[None, 1, 2], [3]]
    )
    assert tracks[1] is None
    assert tracks[0, 1] is None
    assert np.isnan(tracks[0, 0].gamma)
    assert tracks[0, 2].gamma == 2
    masked = np.ma.array([0.1, 0.2], mask=[True, False])
    assert hv.zip_tracks(**STATE, k=masked).k.tolist() == [None, 0.2]


@pytest.mark.parametrize("empty", [[], [[], []], np.empty((0, 3))])
def test_empty_columns(empty):
    for covariance in (np.eye(5), empty):
        tracks = hv.zip_tracks(**STATE, k=empty, particle=empty, covariance=covariance)
        assert "covariance: 5 * 5 * float64" in str(tracks.type)
        assert tracks.momentum.pt.tolist() == ak.to_list(empty)


def test_covariance_from_plain_lists():
    matrices = np.arange(75.0).reshape(3, 5, 5).tolist()
    nested = [matrices[:2], [], matrices[2:]]
    tracks = hv.zip_tracks(**STATE, k=RAGGED, covariance=nested)
    assert tracks.covariance.tolist() == nested
    assert str(tracks.covariance.type) == "3 * var * 5 * 5 * float64"


@pytest.mark.parametrize(
    "kinds", [[[211, -11], [], [13]], [["pi+", "e+"], [], ["mu-"]]]
)
def test_a_particle_for_each_track(kinds):
    masses = ak.flatten(hv.zip_tracks(**STATE, k=RAGGED, particle=kinds).mass)
    assert masses.tolist() == pytest.approx([139.570, 0.511, 105.658], abs=1e-3)


def test_sliced_columns_bring_only_their_own_rows():
    kinds = ak.Array([[0], [11, 11], [0], [11]])[[1, 3]]
    tracks = hv.zip_tracks(**STATE, k=0.1, particle=kinds)
    assert ak.num(tracks).tolist() == [2, 1]


def test_pickles_with_its_behaviour():
    tracks = hv.zip_tracks(**STATE, k=RAGGED)
    copy, momenta = pickle.loads(pickle.dumps((tracks, tracks.momentum)))
    assert copy.momentum.pt.tolist() == momenta.pt.tolist()
    assert ak.flatten(momenta.p).tolist() == pytest.approx([50, 20, 10])


@pytest.mark.parametrize(
    ("ask", "names"),
    [
        (lambda t: t.momentum, ["px", "py", "pz", "mass"]),
        (lambda t: t.position, ["rho", "z"]),
        (lambda t: t.center(bz=2), ["x", "y"]),
        (lambda t: t.radius(bz=2), [None]),
        (lambda t: t.propagate(-40, bz=2), ["x", "phi", "covariance", "time"]),
        (lambda t: t.closest_approach((1, 2, 3), bz=2), ["y", "z", "covariance"]),
    ],
)
def test_arrays_records_and_objects_agree(ask, names):
    toy = toy_vertex(1, (1, 0, -2, -1), masses=[1, 2, 3, 4], errors="correlated")
    tracks = ak.unflatten(hv.zip_tracks(**toy.columns, time=1), [2, 0, 2])
    from_array = ak.flatten(ask(tracks[::-1])[::-1])
    for index, row in enumerate(toy.rows()):
        expected = ask(hv.HelixTrack(**row, time=1))
        for found in (from_array[index], ask(ak.flatten(tracks)[index])):
            for name in names:
                a, b = (getattr(v, name) if name else v for v in (found, expected))
                np.testing.assert_allclose(ak.to_list(a), b, rtol=1e-9)


def test_a_point_for_each_event():
    tracks = hv.zip_tracks(**STATE | {"phi": 0, "lam": 0}, k=RAGGED)
    closest = tracks.closest_approach([(7, 0, 0), (8, 0, 0), (9, 0, 0)], bz=0)
    assert closest.x.tolist() == [[7, 7], [], [9]]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"k": 0.1}, TypeError, "HelixTrack for one track"),
        ({"x": [1, 2]}, ValueError, "lengths do not match"),
        ({"x": [[1], [], [2, 3]]}, ValueError, "lengths do not match"),
        ({"x": None}, TypeError, "x must be a number"),
        ({"x": ["a", "b", "c"]}, TypeError, "x must hold numbers"),
        ({"x": [{"a": 1}] * 3}, TypeError, "x must hold numbers"),
        ({"covariance": 1.0}, ValueError, "5x5"),
        ({"covariance": np.eye(3)}, ValueError, "5x5"),
        ({"covariance": np.ones((3, 5, 5))}, ValueError, "5x5"),
        ({"particle": "pi+", "mass": 3}, TypeError, "not both"),
        ({"particle": [11, 11, 99999999]}, ValueError, "no particle"),
        ({"event": [1, 2]}, ValueError, "event .* one value for each track"),
    ],
)
def test_mistakes_are_named(options, error, message):
    with pytest.raises(error, match=message):
        hv.zip_tracks(**STATE | {"k": RAGGED} | options)


@pytest.mark.parametrize(
    ("slip", "meant", "value"),
    [
        ("k_error", "covariance", np.identity(5)),
        ("sigma_phi", "covariance", np.identity(5)),
        ("cov", "covariance", np.identity(5)),
        ("m", "mass", 139.57),
    ],
)
def test_a_field_that_looks_meant_for_the_fit_warns(slip, meant, value):
    with pytest.warns(hv.HepvertexWarning, match=f"{slip} will only .* {meant}="):
        hv.zip_tracks(**STATE, k=RAGGED, **{slip: 0.1})
    assert slip in hv.zip_tracks(**STATE, k=RAGGED, **{slip: 0.1, meant: value}).fields
