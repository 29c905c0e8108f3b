"""Imports run one way, and the library works without its extras."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hepvertex

SOURCE = Path(hepvertex.__file__).parent
# A package may import itself, and those of earlier rows.
LAYERS = [
    {"_behavior", "_checks", "_display", "_extras", "_warnings", "_workspace"},
    {"_compute"},
    {"_geometry"},
    {"_tracks"},
    {"_measurement"},
    {"_fitting"},
    {"_finding"},
    {"_simulation", "io"},
    {"plot"},
    {"study"},
    {"_cli"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
EXTRAS = ("matplotlib", "mplhep", "pyarrow", "distributed", "dask")


def packages_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("hepvertex"):
            for alias in node.names:
                yield f"{node.module}.{alias.name}".split(".")[1]


def test_imports_run_one_way():
    for path in SOURCE.rglob("*.py"):
        package = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        if package not in ("__init__", "__main__"):
            for other in set(packages_imported_by(path)) - {package, "__version__"}:
                assert LEVEL[other] < LEVEL[package], f"{path} imports {other}"


def run_without_extras(code, folder):
    hidden = f"import sys; sys.modules.update(dict.fromkeys({EXTRAS}))"
    return subprocess.run(
        [sys.executable, "-c", f"{hidden}\nimport hepvertex as hv\n{code}"],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )


def test_the_library_works_without_extras(tmp_path):
    code = """
detector = hv.Detector.mu3e()
events = hv.simulate(detector, 10, rng=1)
hv.io.write("tracks.root", events.tracks)
result = hv.BilloirFitter(detector).fit(hv.io.read_tracks("tracks.root"))
print(result.pull_histograms(events.truth)["x"].sum(flow=True))
"""
    ran = run_without_extras(code, tmp_path)
    assert ran.stdout == "10.0\n", ran.stderr


@pytest.mark.parametrize(
    ("extra", "code"),
    [
        ("plot", "hv.plot.mass(hv.BilloirFitter(detector).fit(tracks))"),
        ("parquet", "hv.io.write('tracks.parquet', tracks)"),
    ],
)
def test_a_missing_extra_says_what_to_install(extra, code, tmp_path):
    start = "detector = hv.Detector.mu3e(); tracks = hv.simulate(detector, 3).tracks"
    last_line = run_without_extras(f"{start}\n{code}", tmp_path).stderr.splitlines()[-1]
    assert "pip install" in last_line
    assert f"[{extra}]" in last_line
