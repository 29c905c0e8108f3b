from typing import NamedTuple

import pytest

from hepvertex._cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def hepvertex(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            code = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run
