import dataclasses
import itertools
import math
import pickle

import awkward as ak
import numpy as np
import pytest
from scipy import stats

import hepvertex as hv

MU3E = hv.Detector.mu3e()
FITTER = hv.BilloirFitter(MU3E)
NO_CUTS = {field.name: None for field in dataclasses.fields(hv.Mu3eSelection)}
# Wide enough that every cut both rejects and keeps some of the mixed sample.
LOOSE = hv.Mu3eSelection(
    track_momentum=(12, 52),
    recurler_cosine=0.9,
    recurler_momentum_difference=3,
    max_chi2=200,
    target=MU3E.target,
    max_target_distance=1,
    max_total_momentum=50,
    pair_mass_veto=(5, 25),
    mass=(100, 106),
)


@pytest.fixture(scope="module")
def decays():
    return hv.simulate(MU3E, 4000, momentum_resolution="long", rng=1)


@pytest.fixture(scope="module")
def results(decays):
    """Decays, decays with a positron from another, and one lone track."""
    tracks = decays.tracks
    mixed = ak.concatenate([tracks[300:900, :1], tracks[900:1500, 1:]], axis=1)
    return FITTER.fit(ak.concatenate([tracks[:300], mixed, tracks[:1, :1]]))


def distance_to_cone(x, y, z):
    share = np.linspace(0, 1, 20_001)
    return np.hypot(19 * share - math.hypot(x, y), 50 * (1 - share) - abs(z)).min()


def judge(fit):
    """Each cut of LOOSE, in plain arithmetic on one valid fit's parameters."""
    tracks = []
    for track in fit["tracks"]:
        phi, lam, p = track["phi"], track["lam"], 1 / abs(track["k"])
        unit = np.array(
            [np.cos(phi) * np.cos(lam), np.sin(phi) * np.cos(lam), np.sin(lam)]
        )
        tracks.append((track["charge"], p, unit, math.hypot(p, 0.511)))
    recurler = bhabha = False
    for (q1, p1, u1, e1), (q2, p2, u2, e2) in itertools.combinations(tracks, 2):
        aligned = u1 @ u2 > 0.9 if q1 == q2 else u1 @ u2 < -0.9
        recurler |= aligned and abs(p1 - p2) <= 3
        mass = math.sqrt(2 * (0.511**2 + e1 * e2 - p1 * p2 * u1 @ u2))
        bhabha |= q1 != q2 and 5 <= mass <= 25
    total = np.linalg.norm(sum(p * unit for _, p, unit, _ in tracks))
    energy = sum(energy for *_, energy in tracks)
    return {
        "track_momentum": all(12 <= p <= 52 for _, p, _, _ in tracks),
        "recurler": not recurler,
        "chi2": fit["chi2"] <= 200,
        "target_distance": distance_to_cone(**fit["position"]) <= 1,
        "momentum": total <= 50,
        "pair_mass_veto": not bhabha,
        "mass": 100 <= math.sqrt(energy**2 - total**2) <= 106,
    }


@pytest.fixture(scope="module")
def verdicts(results):
    fits = results.tolist()
    judged = [judge(fit) if fit["status"] == 0 else {} for fit in fits]
    return {"valid": np.array([bool(each) for each in judged])} | {
        step: np.array([each.get(step, False) for each in judged]) for step in judged[0]
    }


@pytest.mark.parametrize(
    ("step", "keywords"),
    [
        ("track_momentum", ["track_momentum"]),
        ("recurler", ["recurler_cosine", "recurler_momentum_difference"]),
        ("chi2", ["max_chi2"]),
        ("target_distance", ["target", "max_target_distance"]),
        ("momentum", ["max_total_momentum"]),
        ("pair_mass_veto", ["pair_mass_veto"]),
        ("mass", ["mass"]),
    ],
)
def test_each_cut_alone_and_switched_off(results, verdicts, step, keywords):
    alone = hv.Mu3eSelection(**NO_CUTS | {key: getattr(LOOSE, key) for key in keywords})
    assert 0 < verdicts[step].sum() < verdicts["valid"].sum()
    assert alone.mask(results).tolist() == verdicts[step].tolist()
    assert list(alone.cut_flow(results)) == ["candidates", "valid", step]
    for keyword in keywords:
        off = dataclasses.replace(alone, **{keyword: None})
        assert off.mask(results).tolist() == verdicts["valid"].tolist()
        assert step not in off.cut_flow(results)


def test_the_flow_counts_the_cuts_in_turn(results, verdicts):
    left = np.logical_and.accumulate(list(verdicts.values()))
    expected = [("candidates", 901), *zip(verdicts, left.sum(axis=1), strict=True)]
    assert list(LOOSE.cut_flow(results).items()) == expected
    assert LOOSE.mask(results).tolist() == left[-1].tolist()
    parts = results[:100], results[100:100], results[100:]
    assert sum(map(LOOSE.cut_flow, parts)) == LOOSE.cut_flow(results)


def test_limits_are_included(results):
    fit = results[0]
    edge = {"max_chi2": fit.chi2, "mass": (fit.mass, math.inf)}
    assert hv.Mu3eSelection(**NO_CUTS | edge).mask(fit) is True
    edge["max_chi2"] = np.nextafter(fit.chi2, 0)
    assert hv.Mu3eSelection(**NO_CUTS | edge).mask(fit) is False


def test_the_defaults_are_mu3es():
    assert dataclasses.astuple(hv.Mu3eSelection()) == (
        *((10, 65), 0.99, 1, 15, None, 3, 4),
        *((5, 10), (103, 110)),
    )


def test_signal_is_lost_to_chi2_at_the_rate_of_three_degrees_of_freedom(decays):
    flow = hv.Mu3eSelection(max_chi2=6).cut_flow(FITTER.fit(decays.tracks))
    test = stats.binomtest(flow["chi2"], flow["recurler"], stats.chi2.cdf(6, 3))
    assert test.pvalue > 1e-3


def test_any_nesting_is_kept(results):
    index = [[[3, None, 400], []], None, [[900], None, [7, 7]]]
    flat = LOOSE.mask(results).tolist()

    def pick(entry):
        if isinstance(entry, list):
            return list(map(pick, entry))
        return None if entry is None else flat[entry]

    inner = ak.unflatten(results[ak.Array([3, None, 400, 900, 7, 7])], [3, 0, 1, 0, 2])
    inner = inner.mask[[True, True, True, False, True]]
    nested = ak.mask(ak.unflatten(inner, [2, 0, 3]), [True, False, True])
    assert LOOSE.mask(nested).tolist() == pick(index)
    assert LOOSE.cut_flow(nested) == LOOSE.cut_flow(results[[3, 400, 900, 7, 7]])
    regular = ak.unflatten(results[:6], 2)
    assert str(LOOSE.mask(regular).type) == "3 * 2 * bool"


def test_empty_results():
    frames = hv.simulate_frames(MU3E, 2, rate=0)
    empty = FITTER.fit(ak.combinations(frames.tracks, 3))
    assert LOOSE.mask(empty).tolist() == [[], []]
    assert set(LOOSE.cut_flow(empty).values()) == {0}


def test_one_vertex(decays, verdicts):
    for row in range(12):
        tracks = [hv.HelixTrack(**track) for track in decays.tracks[row].tolist()]
        expected = all(passed[row] for passed in verdicts.values())
        assert LOOSE.mask(FITTER.fit(tracks)) is expected


def test_results_of_different_fitters_joined(decays, results):
    adaptive = hv.AdaptiveFitter(MU3E).fit(decays.tracks[:50])
    joined = ak.concatenate([results, adaptive])
    assert LOOSE.cut_flow(joined) == LOOSE.cut_flow(results) + LOOSE.cut_flow(adaptive)


def test_a_selection_is_an_immutable_value():
    assert pickle.loads(pickle.dumps(LOOSE)) == LOOSE
    assert hash(hv.Mu3eSelection(mass=[103, 110])) == hash(hv.Mu3eSelection())
    with pytest.raises(dataclasses.FrozenInstanceError):
        LOOSE.max_chi2 = 1


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("max_chi2", -1, ValueError),
        ("max_chi2", math.nan, ValueError),
        ("max_total_momentum", "4", TypeError),
        ("max_target_distance", False, TypeError),
        ("recurler_cosine", 1.5, ValueError),
        ("mass", 105, TypeError),
        ("mass", "10", TypeError),
        ("mass", (110, 103), ValueError),
        ("pair_mass_veto", (5, math.nan), ValueError),
        ("track_momentum", (1, 2, 3), TypeError),
        ("target", MU3E, TypeError),
    ],
)
def test_bad_cuts_are_refused(name, value, error):
    with pytest.raises(error, match=f"{name} must be"):
        hv.Mu3eSelection(**{name: value})


def test_only_results_are_judged(decays, results):
    for wrong in (decays.tracks, results.chi2, results[["chi2"]], None):
        with pytest.raises(TypeError, match="results must be"):
            LOOSE.mask(wrong)
