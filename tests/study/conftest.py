from pathlib import Path

import pytest

import hepvertex as hv


@pytest.fixture(scope="session")
def stored_path():
    """Made by ``hepvertex study -o DIR -n 1000 --muons 20000``. Never make it anew."""
    return Path(__file__).parent / "stored" / "v1" / "study.json"


@pytest.fixture
def stored(stored_path):
    return hv.study.read(stored_path)
