"""Run the study's parts in turn."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from hepvertex._geometry import Detector
from hepvertex._geometry.checks import whole
from hepvertex._simulation.checks import check_detector
from hepvertex._simulation.positions import Positions
from hepvertex._simulation.smearing import MomentumResolution
from hepvertex._tracks.checks import flag
from hepvertex.study import _error_sources, _scenarios, _validation
from hepvertex.study._result import StudyResult
from hepvertex.study._search import search
from hepvertex.study._setup import LEAST_DECAYS, Setup
from hepvertex.study._triplets import FRAMES_PER_CHUNK

_PARTS = {
    "convergence": _validation.convergence,
    "pulls": _validation.pulls,
    "scans": _error_sources.scans,
    "ratio": _error_sources.ratios,
    "scenarios": _scenarios.scenarios,
    "mass": _scenarios.masses,
}


def run(
    detector: Detector,
    *,
    n_decays: int = 100_000,
    n_frames: int = 50_000,
    positions: Positions = None,
    momentum_resolution: MomentumResolution = "long",
    rng: int | np.random.Generator | None = None,
    progress: bool = False,
) -> StudyResult:
    """Repeat the paper's study of mu -> eee decays, and search frames for them.

    Parameters
    ----------
    detector
        Its innermost layer needs a pitch and a thickness above zero.
    n_decays
        The accepted decays in each main sample, 1,000 or more. A point of a scan has a
        fifth as many, and at least 1,000.
    n_frames
        The frames for the accidental background. With 0 it is left out.
    positions
        Where the muons decay, as in `simulate`; needed if there is no target. Unless
        they stop in the target, `OnTarget` and the cut on the distance to it are left
        out.
    momentum_resolution
        The track fit's error, as in `simulate`, for the search and for a second mass
        peak. The paper's own figures are made without it.
    rng
        A seed or a generator. The result records a seed that repeats it.
    progress
        Whether to show a progress bar.

    Examples
    --------
    >>> import hepvertex as hv
    >>> study = hv.study.run(hv.Detector.mu3e(), n_decays=1000, n_frames=0, rng=1)
    >>> study.claims["scattering_angle"].verdict
    'agrees'
    """
    check_detector(detector)
    _check_sensors(detector)
    setup = Setup(
        detector=detector,
        n_decays=whole("n_decays", n_decays, least=LEAST_DECAYS),
        n_frames=whole("n_frames", n_frames, least=0),
        positions=positions,
        momentum_resolution=momentum_resolution,
        seed=_seed(rng),
    )
    numbers: dict[str, Any] = {}
    histograms: dict[str, Any] = {}
    steps = len(_PARTS) + 2 + math.ceil(setup.n_frames / FRAMES_PER_CHUNK)
    shown = flag("progress", progress)
    with tqdm(desc="decays", total=steps, disable=not shown, leave=False) as bar:
        setup.check_acceptance(momentum_resolution=momentum_resolution)
        bar.update()
        for name, part in _PARTS.items():
            bar.set_description(name)
            numbers[name], found = part(setup)
            if found:
                histograms[name] = found
            bar.update()
        bar.set_description("search")
        numbers["search"] = search(setup, bar.update)
    return StudyResult(
        settings=_settings(setup), numbers=numbers, histograms=histograms
    )


def _check_sensors(detector: Detector) -> None:
    if not all(min(*each.pitch, each.thickness) > 0 for each in detector.layers[0]):
        raise ValueError(
            "the study compares scattering with the pixel size, so the innermost "
            "layer's ladders need a pitch and a thickness above zero"
        )


def _seed(rng: Any) -> int:
    if isinstance(rng, Integral):
        return whole("rng", rng, least=0)
    return int(np.random.default_rng(rng).integers(2**32))


def _settings(setup: Setup) -> dict[str, Any]:
    detector, layer = setup.detector, setup.detector.layers[0]
    return {
        "detector": {
            "is_mu3e": detector == Detector.mu3e(),
            "bz": detector.bz,
            "ladders": [len(each) for each in detector.layers],
            "radius": _error_sources.innermost_radius(detector),
            "pitch": setup.pixel_error * math.sqrt(12),
            "thickness": float(np.mean([ladder.thickness for ladder in layer])),
            "target": _describe(detector.target),
        },
        "n_decays": setup.n_decays,
        "n_scan": setup.n_scan,
        "n_frames": setup.n_frames,
        "positions": _describe(setup.positions),
        "momentum_resolution": _describe(setup.momentum_resolution),
        "seed": setup.seed,
    }


def _describe(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    return f"{len(value)} given points" if np.ndim(value) == 2 else repr(value)
