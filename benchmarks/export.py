"""Write the benchmark's decays as a flat binary file, for fitters outside Python.

All is little-endian. The header is 8 bytes "HEPVERTX", three int64 (the format version,
which is 1, the number of vertices, and of tracks in each) and a float64, bz in tesla.
Each track is then 14 float64 in mm, MeV and rad: x, y, z, phi, lam, k, gamma, charge,
mass, and scenario C's variances of u, z, phi, lam and k.
"""

import struct
from pathlib import Path

import awkward as ak
import numpy as np

import hepvertex as hv

FORMAT_VERSION = 1
FIELDS = ("x", "y", "z", "phi", "lam", "k", "gamma", "charge", "mass")


def as_table(tracks: ak.Array, detector: hv.Detector) -> np.ndarray:
    """(vertices, tracks, 14)."""
    covariance = hv.MeasurementModel.scenario("C").covariance(tracks, detector)
    variances = np.einsum("...ii->...i", ak.to_numpy(covariance))
    columns = np.stack([ak.to_numpy(tracks[name]) for name in FIELDS], axis=-1)
    return np.concatenate([columns, variances], axis=-1)


def export(path: Path, tracks: ak.Array, detector: hv.Detector) -> None:
    table = as_table(tracks, detector)
    header = struct.pack(
        "<8s3qd", b"HEPVERTX", FORMAT_VERSION, *table.shape[:2], detector.bz
    )
    with path.open("xb") as file:
        file.write(header)
        table.astype("<f8").tofile(file)
