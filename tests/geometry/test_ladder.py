import math

import numpy as np
import pytest
import vector
from hypothesis import given
from hypothesis import strategies as st

import hepvertex as hv

SENSOR = {"width": 20, "length": 100, "pitch": 0.08, "thickness": 0.001}
LADDER = {"center": (1, 30, 5), "gamma": 0.3, **SENSOR}


@given(st.floats(-7, 7), st.floats(-50, 50), st.floats(-50, 50), st.floats(-5, 5))
def test_local_and_global_are_inverse_whatever_the_height(gamma, u, z, height):
    ladder = hv.Ladder(**LADDER | {"gamma": gamma})
    x, y, global_z = ladder.to_global(u, z)
    x, y = x - height * math.sin(gamma), y + height * math.cos(gamma)
    assert ladder.to_local(x, y, global_z) == pytest.approx((u, z), abs=1e-12)


def test_u_runs_along_gamma():
    ladder = hv.Ladder(**LADDER | {"gamma": np.pi / 2})
    points = ladder.to_global(np.array([0.0, 2.0]), np.array([0.0, -1.0]))
    np.testing.assert_allclose(points, [[1, 1], [30, 32], [5, 4]])


def test_ring_turns_counter_clockwise():
    ring = hv.Ladder.ring(4, radius=10, phi=np.pi / 2, shift=1, z=3, **SENSOR)
    centers = [(-1, 10, 3), (-10, -1, 3), (1, -10, 3), (10, 1, 3)]
    np.testing.assert_allclose([ladder.center for ladder in ring], centers)
    assert ring[0].to_global(2, 0) == pytest.approx((-3, 10, 3))


def test_equal_descriptions_give_equal_ladders():
    same = {"center": vector.obj(x=1, y=30, z=5), "pitch": np.array([0.08, 0.08])}
    assert len({hv.Ladder(**LADDER), hv.Ladder(**LADDER | same)}) == 1


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("center", (1, 2), ValueError),
        ("center", (1, 2, np.nan), ValueError),
        ("gamma", np.inf, ValueError),
        ("width", 0, ValueError),
        ("length", "100", TypeError),
        ("pitch", (1, 2, 3), ValueError),
        ("pitch", -0.1, ValueError),
        ("pitch", 80, ValueError),
        ("thickness", -1, ValueError),
        ("material", "silicon", TypeError),
    ],
)
def test_a_bad_value_is_named(name, value, error):
    with pytest.raises(error, match=name):
        hv.Ladder(**LADDER | {name: value})


@pytest.mark.parametrize(("count", "error"), [(0, ValueError), (2.5, TypeError)])
def test_a_ring_needs_a_count(count, error):
    with pytest.raises(error, match="count"):
        hv.Ladder.ring(count, radius=10, **SENSOR)


def test_material_and_target_check_their_sizes():
    with pytest.raises(ValueError, match="radiation_length"):
        hv.Material("nothing", 0.5, 0)
    with pytest.raises(ValueError, match="half_length"):
        hv.DoubleCone(radius=19, half_length=-50, wall_thickness=0.1)
