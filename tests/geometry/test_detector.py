import pickle

import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

import hepvertex as hv
from hepvertex._compute.ladders import nearest_ladder

MU3E = hv.Detector.mu3e()
SENSOR = {"width": 12, "length": 80, "pitch": (0.05, 0.2), "thickness": 0.002}
BARREL = hv.Detector([hv.Ladder.ring(12, radius=20, **SENSOR)], bz=2)


def search(detector, points):
    x, y, z = np.array(points, dtype=float).T.copy()
    index, distance = np.empty(len(x), dtype=np.int64), np.empty(len(x))
    nearest_ladder(x, y, z, detector._lookup, index, distance)
    return index, distance


def distances_to(ladder, points):
    half = np.array([[ladder.width], [ladder.length]]) / 2
    foot = ladder.to_global(*np.clip(ladder.to_local(*points.T), -half, half))
    return np.linalg.norm(points.T - foot, axis=0)


def assert_nearest_is_found(detector, rng, count):
    points = []
    for ladder in detector.ladders:
        u, z = rng.uniform(-0.55, 0.55, (2, count)) * [[ladder.width], [ladder.length]]
        blur = rng.normal(size=(count, 3)) * 10 ** rng.uniform(-3, 2, (count, 1))
        points.extend(np.transpose(ladder.to_global(u, z)) + blur)
    points = np.array(points)
    table = np.array([distances_to(ladder, points) for ladder in detector.ladders])
    index, distance = search(detector, points)
    np.testing.assert_allclose(distance, table.min(axis=0), atol=1e-10)
    np.testing.assert_allclose(distance, table[index, range(len(index))], atol=1e-10)


def test_mu3e_matches_the_experiments_alignment(data_file):
    with uproot.open(data_file("mu3e_alignment_mcidealv6.5.root")) as file:
        sensors = file["alignment/sensors"].arrays(library="np")
    sensors = {key: value[sensors["id"] >> 12 == 0] for key, value in sensors.items()}
    corner, row, column = (
        np.array([sensors[name + axis] for axis in "xyz"])
        for name in ("v", "row", "col")
    )
    across, along = row * sensors["nrow"], column * sensors["ncol"]
    found = MU3E.find_ladder(*(corner + across / 2 + along / 2))
    assert set(found) == set(range(len(MU3E.ladders)))

    for index, ladder in enumerate(MU3E.ladders):
        chips = found == index
        (number,) = set(sensors["id"][chips] >> 5)
        assert ladder in MU3E.layers[number >> 5]
        corners = np.hstack([corner[:, chips], (corner + across + along)[:, chips]])
        u, z = ladder.to_local(*corners)
        # The built-in radii are rounded to 0.01 mm, and the half-lengths to 0.1 mm.
        np.testing.assert_allclose(ladder.to_global(u, z), corners, atol=0.006)
        np.testing.assert_allclose(np.abs(u), ladder.width / 2, atol=0.006)
        assert [-z.min(), z.max()] == pytest.approx([ladder.length / 2] * 2, abs=0.05)
        for step, pitch in zip((row, column), ladder.pitch, strict=True):
            np.testing.assert_allclose(np.linalg.norm(step[:, chips], axis=0), pitch)


def test_nearest_ladder_in_mu3e():
    assert_nearest_is_found(MU3E, np.random.default_rng(1), 500)


@given(st.integers(0, 2**32), st.integers(1, 30), st.booleans())
def test_nearest_ladder_in_any_jumble(seed, count, along_axes):
    rng = np.random.default_rng(seed)
    ladders = [
        hv.Ladder(
            center=rng.uniform(-20, 20, 3),
            gamma=rng.integers(4) * np.pi / 2 if along_axes else rng.uniform(-4, 4),
            **SENSOR | {"width": 10 ** rng.uniform(-1, 2)},
        )
        for _ in range(count)
    ]
    assert_nearest_is_found(hv.Detector([ladders], bz=0), rng, 100)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_a_hit_that_is_nowhere_is_on_no_ladder(bad):
    points = np.where(np.eye(3), bad, MU3E.ladders[3].center)
    index, distance = search(MU3E, points)
    assert index.tolist() == [0, 0, 0]
    assert np.isinf(distance).all()
    assert MU3E.find_ladder(*points.T).tolist() == [-1, -1, -1]


def test_tolerance_decides_what_is_on_a_ladder():
    assert BARREL.find_ladder([21.9, 22.1], 0, 0).tolist() == [0, -1]
    assert BARREL.find_ladder(20, 0, [41.9, 42.1]).tolist() == [0, -1]
    assert BARREL.replace(max_hit_distance=3).find_ladder(22.1, 0, 0) == 0


def test_find_ladder_keeps_the_nesting():
    x = ak.Array([[20.0, None, -20.0], [], None, [0.0]])
    assert BARREL.find_ladder(x, 0, 0).tolist() == [[0, None, 6], [], None, [-1]]
    assert BARREL.find_ladder(ak.Array([[], []]), 0, 0).tolist() == [[], []]
    grid = np.array([[20, -20, 0]] * 2, dtype=np.float32)
    assert BARREL.find_ladder(grid.T, 0, 0).tolist() == [[0, 0], [6, 6], [-1, -1]]
    assert BARREL.find_ladder(ak.Array(grid), 0, 0).tolist() == [[0, 6, -1]] * 2


@pytest.mark.parametrize("detector", [MU3E, MU3E.replace(bz=0, target=None), BARREL])
def test_repr_and_pickle_give_it_back(detector):
    assert eval(repr(detector), vars(hv).copy()) == detector
    copy = pickle.loads(pickle.dumps(detector))
    assert {copy} == {detector}
    size = len(pickle.dumps(copy))
    assert copy.find_ladder(*copy.ladders[5].center) == 5
    assert len(pickle.dumps(copy)) == size


def test_replace_reaches_every_ladder_and_spares_the_original():
    carbon = hv.Material("carbon", 0.5, 42.7)
    changed = BARREL.replace(pitch=(0.01, 0.02), thickness=0.005, material=carbon, bz=1)
    assert (changed.bz, BARREL.bz, BARREL.ladders[0].thickness) == (1, 2, 0.002)
    gamma = np.radians(90 + 30 * np.arange(12))
    expected = [[np.cos(g), np.sin(g), 0.01, 0.02, 0.005, 21.35] for g in gamma]
    np.testing.assert_allclose(changed._sensors, expected, atol=1e-14)
    with pytest.raises(AttributeError):
        changed.bz = 3


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="list of layers"):
        hv.Detector(BARREL.ladders, bz=1)
    with pytest.raises(TypeError, match="not a Ladder"):
        hv.Detector([[1]], bz=1)
    with pytest.raises(ValueError, match="each layer a ladder"):
        hv.Detector([[]], bz=1)
    with pytest.raises(ValueError, match="bz must be finite"):
        BARREL.replace(bz=np.nan)
    with pytest.raises(TypeError, match="DoubleCone"):
        BARREL.replace(target="cone")
    with pytest.raises(TypeError, match="cannot replace radius"):
        BARREL.replace(radius=3)
