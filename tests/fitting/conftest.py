import pytest

import hepvertex as hv


@pytest.fixture(scope="session")
def detector():
    return hv.Detector.mu3e()


@pytest.fixture(scope="session")
def decays(detector):
    return hv.simulate(detector, 2000, rng=11)
