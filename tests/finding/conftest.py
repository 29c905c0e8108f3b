import pytest

import hepvertex as hv


@pytest.fixture(scope="session")
def fitter():
    return hv.BilloirFitter(hv.Detector.mu3e())


@pytest.fixture(scope="session")
def frames(fitter):
    """Busy enough for several candidates a frame, with some frames empty."""
    return hv.simulate_frames(
        fitter.detector, 300, rate=6e7, signal_fraction=0.2, rng=3
    ).tracks
