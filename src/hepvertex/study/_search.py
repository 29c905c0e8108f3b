"""Signal efficiency and accidental background, without and with constraints."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np
from scipy.stats import chi2

from hepvertex._finding import Mu3eSelection, PreCuts, VertexFinder
from hepvertex._fitting import MomentumConstraint, OnTarget
from hepvertex.study import _triplets
from hepvertex.study._scenarios import MAX_CHI2
from hepvertex.study._setup import Setup, as_numpy, vertex_residuals
from hepvertex.study._statistics import estimate, half_width, share, vertex_resolution

CONFIDENCE = 0.9
_PLAIN_NDF = 3
_ADDED_NDF = {OnTarget: 1, MomentumConstraint: 3}
_PRECUTS = {
    "time": ("max_time_difference",),
    "momentum": ("max_momentum",),
    "distance": ("max_distance",),
    "recurler": ("recurler_cosine", "recurler_momentum_difference"),
}

Masks = dict[str, Any]


class _Analysis:
    """A fit, and Mu3e's selection with a chi2 cut of the plain fit's probability."""

    def __init__(self, setup: Setup, *constraints: Any) -> None:
        self.fitter = setup.fitter(constraints=constraints)
        self.ndf = _PLAIN_NDF + sum(_ADDED_NDF[type(each)] for each in constraints)
        limit = chi2.isf(chi2.sf(MAX_CHI2, _PLAIN_NDF), self.ndf)
        self.selection = Mu3eSelection(target=setup.target, max_chi2=round(limit, 2))

    def steps(self, result: Any, passes_precuts: Any) -> Masks:
        """Which candidates are left after each cut in turn."""
        left = np.ones(len(result), dtype=bool)
        masks = {"candidates": left}
        for name, cut in self.selection._cuts().items():
            rows, left = np.flatnonzero(left), left.copy()
            if len(rows):
                left[rows] = as_numpy(cut(result[rows]))
            masks[name] = left
        return masks | {"precuts": left & passes_precuts}


class _Tally:
    """Weighted triplets. Those of one frame share tracks, so frames give the error."""

    def __init__(self) -> None:
        self.count, self.total, self.squares = 0, 0.0, 0.0

    def add(self, chunk: _triplets.Accidentals, mask: Any) -> None:
        by_frame = np.bincount(chunk.frames[mask], chunk.weights[mask])
        self.count += int(mask.sum())
        self.total += float(by_frame.sum())
        self.squares += float(np.square(by_frame).sum())

    def per_muon(self, n_muons: int, largest_weight: float) -> dict[str, Any]:
        limit = -math.log(1 - CONFIDENCE) * largest_weight / n_muons
        return {
            "count": self.count,
            "value": self.total / n_muons,
            "error": math.sqrt(self.squares) / n_muons,
            "upper_limit": None if self.count else limit,
        }


def search(setup: Setup, tick: Callable[[], Any]) -> dict[str, Any]:
    analyses = _analyses(setup)
    tracks, truth, generated = _triplets.signal_triplets(setup)
    precuts = _precut_masks(setup, tracks)
    fits, masks = {}, {}
    for name, analysis in analyses.items():
        result = analysis.fitter.fit(tracks)
        masks[name] = analysis.steps(result, precuts["all"])
        fits[name] = {
            "ndf": analysis.ndf,
            "max_chi2": analysis.selection.max_chi2,
            "resolution": _resolutions(result, truth),
            "cut_flow": {
                step: {"signal": _counted(mask, masks[name]["candidates"])}
                for step, mask in masks[name].items()
            },
        }
    *_, selected, _ = masks["plain"].values()
    losses = {
        name: {
            "loss_after_chi2": _counted(~passes, masks["plain"]["chi2"]),
            "loss_after_selection": _counted(~passes, selected),
        }
        for name, passes in precuts.items()
    }
    tick()

    background = None
    if _triplets.bhabha_probabilities(setup)[0] > 0 and setup.n_frames:
        background, rates = _background(setup, analyses, tick)
        for (name, step), rate in rates.items():
            rows = losses if name == "precuts" else fits[name]["cut_flow"]
            rows[step]["accidental"] = rate
    return {
        "acceptance": share(len(tracks), generated),
        "background": background,
        "fits": fits,
        "precuts": losses,
    }


def _analyses(setup: Setup) -> dict[str, _Analysis]:
    at_rest = MomentumConstraint((0, 0, 0))
    if setup.target is None or min(setup.target.thickness) == 0:
        return {"plain": _Analysis(setup), "momentum": _Analysis(setup, at_rest)}
    on_target = OnTarget(setup.target)
    return {
        "plain": _Analysis(setup),
        "on_target": _Analysis(setup, on_target),
        "momentum": _Analysis(setup, at_rest),
        "both": _Analysis(setup, on_target, at_rest),
    }


def _precut_masks(setup: Setup, triplets: ak.Array) -> Masks:
    """Search each triplet as a frame of its own, with one pre-cut at a time."""
    defaults = dataclasses.asdict(PreCuts())
    # Only the number of candidates is read, so the fit need not converge.
    fitter, masks = setup.fitter(max_iterations=1), {}
    for name, keywords in _PRECUTS.items():
        alone = PreCuts(
            **{k: v if k in keywords else None for k, v in defaults.items()}
        )
        found = VertexFinder(fitter, precuts=alone).find(triplets)
        masks[name] = as_numpy(ak.num(found)) > 0
    return masks | {"all": np.all(list(masks.values()), axis=0)}


def _counted(mask: Any, among: Any) -> dict[str, Any]:
    count = int((mask & among).sum())
    return {"count": count, **share(count, among.sum())}


def _resolutions(result: Any, truth: Any) -> dict[str, Any]:
    valid = as_numpy(result.is_valid)
    found = result.residuals(truth)
    values = {key: as_numpy(found[key]) for key in ("x", "y", "z", "phi", "lam")}
    values["p"] = as_numpy(result.momenta.p) - as_numpy(truth.momenta.p)
    values["mass"] = as_numpy(found.mass)
    vertex = estimate(vertex_resolution, vertex_residuals(result, truth)[valid])
    return {"vertex": vertex} | {
        key: estimate(half_width, each[valid]) for key, each in values.items()
    }


def _background(
    setup: Setup, analyses: dict[str, _Analysis], tick: Callable[[], Any]
) -> tuple[dict[str, Any], dict[tuple[str, str], Any]]:
    tallies: dict[tuple[str, str], _Tally] = defaultdict(_Tally)
    n_muons = 0
    for chunk in _triplets.accidental_triplets(setup):
        masks = {"precuts": _precut_masks(setup, chunk.tracks)}
        for name, analysis in analyses.items():
            result = analysis.fitter.fit(chunk.tracks)
            masks[name] = analysis.steps(result, masks["precuts"]["all"])
        for name, steps in masks.items():
            for step, mask in steps.items():
                tallies[name, step].add(chunk, mask)
        n_muons += chunk.n_muons
        tick()

    true, simulated = _triplets.bhabha_probabilities(setup)
    largest = _triplets.weight(setup, bhabha=1, michel=2)
    sample = {
        "rate": _triplets.RATE,
        "duration": _triplets.DURATION,
        "muons": n_muons,
        "equivalent_muons": n_muons / largest,
        "bhabha_probability": true,
        "simulated_bhabha_probability": simulated,
        "confidence": CONFIDENCE,
    }
    return sample, {
        key: tally.per_muon(n_muons, largest) for key, tally in tallies.items()
    }
