import re

import awkward as ak
import numpy as np
import pytest

import hepvertex as hv
from hepvertex._cli import simulate


@pytest.mark.parametrize("suffix", ["root", "csv"])
def test_decays_are_the_librarys_with_their_truth(hepvertex, suffix):
    line = f"simulate -n 20 --seed 3 --bz -0.9 --scenario a -o t.{suffix}"
    assert hepvertex(line, "--momentum-resolution", "short").code == 0
    events = hv.simulate(
        hv.Detector.mu3e().replace(bz=-0.9),
        20,
        model=hv.MeasurementModel.scenario("A"),
        momentum_resolution="short",
        rng=3,
    )
    tracks = hv.io.read_tracks(f"t.{suffix}")
    assert tracks[events.tracks.fields].tolist() == events.tracks.tolist()
    assert tracks.mc_vz[:, 2].tolist() == events.truth.z.tolist()
    assert tracks.mc_k.tolist() == events.truth.k.tolist()


def test_the_printed_seed_repeats_the_run(hepvertex):
    seed = re.search(r"seed (\d+)", hepvertex("simulate -n 2 -o a.root").out)[1]
    hepvertex(f"simulate -n 2 -o b.root --seed {seed}")
    with hv.io.Reader("a.root") as reader:
        assert (reader.settings["seed"], reader.bz) == (int(seed), -1)
        assert reader.read().tolist() == hv.io.read_tracks("b.root").tolist()


def test_chunks_of_frames_are_numbered_through_and_differ(hepvertex, monkeypatch):
    monkeypatch.setattr(simulate, "_MUONS_PER_CHUNK", 150)
    assert hepvertex("simulate --frames -n 25 --rate 2e8 --seed 1 -o f.root").code == 0
    with hv.io.Reader("f.root") as reader:
        assert reader.event_numbers().tolist() == list(range(25))
        assert reader.settings["rate"] == 2e8
        tracks = ak.flatten(reader.read())
    assert len(np.unique(tracks.x.to_numpy())) == len(tracks)
    decays = set(tracks.mc_decay.tolist())
    assert len(set(ak.zip([tracks.event, tracks.mc_decay]).tolist())) == len(decays)


@pytest.mark.parametrize("kind", ["", "--frames"])
def test_no_events_give_an_empty_file(hepvertex, kind):
    assert (
        hepvertex(f"simulate -n 0 -o t.root --momentum-resolution none {kind}").code
        == 0
    )
    assert len(hv.io.read_tracks("t.root").mc_vx) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-n -5", "not a whole number"),
        ("-n 1.5", "not a whole number"),
        ("-n nan", "not a whole number"),
        ("--bz inf", "not a finite number"),
        ("--rate 1e8", "give --frames to use --rate"),
        ("--frames --signal-fraction 2", "signal_fraction"),
    ],
)
def test_wrong_options(hepvertex, tmp_path, options, message):
    code, _, err = hepvertex(f"simulate -o t.root {options}")
    assert code == 2
    assert message in err.splitlines()[-1]
    assert not any(tmp_path.iterdir())


def test_an_alignment_file_needs_the_field(hepvertex, data_file):
    path = data_file("mu3e_alignment_mcidealv6.5.root")
    code, _, err = hepvertex("simulate -o t.root --detector", path)
    assert code == 1
    assert "give --bz" in err
