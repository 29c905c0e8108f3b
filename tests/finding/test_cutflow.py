import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hepvertex as hv

FLOW = hv.CutFlow({"candidates": 2000, "chi2": 500, "mass": 1})
counts = st.lists(st.integers(0, 10**18), min_size=3, max_size=3).map(
    lambda numbers: sorted(numbers, reverse=True)
)


@given(st.lists(counts, min_size=1, max_size=4))
def test_flows_add_step_by_step(rows):
    total = sum(hv.CutFlow(dict(zip("abc", row, strict=True))) for row in rows)
    assert isinstance(total, hv.CutFlow)
    assert list(total.values()) == [sum(column) for column in zip(*rows, strict=True)]


def test_only_flows_with_the_same_steps_add():
    with pytest.raises(ValueError, match="different steps"):
        FLOW + hv.CutFlow({"candidates": 3, "mass": 2, "chi2": 1})
    with pytest.raises(TypeError):
        FLOW + 1
    with pytest.raises(TypeError):
        1 + FLOW


def test_efficiency():
    assert FLOW.efficiency == 1 / 2000
    assert math.isnan(hv.CutFlow({"candidates": 0}).efficiency)


def test_a_flow_survives_json_and_pickle():
    flow = hv.CutFlow({"candidates": np.int64(3), "chi2": np.int32(2)})
    assert hv.CutFlow(json.loads(json.dumps(dict(flow)))) == flow
    assert pickle.loads(pickle.dumps(flow)) == flow


def test_a_flow_cannot_be_changed():
    source = {"candidates": 3}
    flow = hv.CutFlow(source)
    source["candidates"] = 4
    with pytest.raises(TypeError):
        flow["candidates"] = 5
    assert flow["candidates"] == 3


def test_the_table():
    assert repr(FLOW).splitlines() == [
        "step         left  of previous  of all",
        "candidates  2,000            -    100%",
        "chi2          500          25%     25%",
        "mass            1         0.2%   0.05%",
    ]


def test_names_stay_text_in_a_notebook():
    page = hv.CutFlow({"<b>p</b> < 4": 1})._repr_html_()
    assert "<td>&lt;b&gt;p&lt;/b&gt; &lt; 4</td>" in page


@pytest.mark.parametrize(
    ("counts", "error"),
    [
        ([3, 2], TypeError),
        ({"all": 1.5}, TypeError),
        ({1: 1}, TypeError),
        ({}, ValueError),
        ({"all": -1}, ValueError),
        ({"all": 1, "cut": 2}, ValueError),
    ],
)
def test_bad_counts_are_refused(counts, error):
    with pytest.raises(error, match="counts must"):
        hv.CutFlow(counts)
