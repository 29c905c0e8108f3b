"""A fast simulation of muon decays in a barrel detector, with their truth."""

from hepvertex._simulation.decays import SimulatedDecays, simulate
from hepvertex._simulation.frames import SimulatedFrames, simulate_frames
from hepvertex._simulation.positions import GaussianBeam
from hepvertex._simulation.smearing import ScatteringTails
from hepvertex._simulation.sources import TrackOrigin

__all__ = [
    "GaussianBeam",
    "ScatteringTails",
    "SimulatedDecays",
    "SimulatedFrames",
    "TrackOrigin",
    "simulate",
    "simulate_frames",
]
