"""The fitters, their constraints and their results."""

from hepvertex._fitting.constraints import (
    CollinearConstraint,
    MassConstraint,
    MomentumConstraint,
    OnTarget,
    VertexPrior,
)
from hepvertex._fitting.fitters import AdaptiveFitter, BilloirFitter
from hepvertex._fitting.result import VertexResult
from hepvertex._fitting.status import FitStatus

__all__ = [
    "AdaptiveFitter",
    "BilloirFitter",
    "CollinearConstraint",
    "FitStatus",
    "MassConstraint",
    "MomentumConstraint",
    "OnTarget",
    "VertexPrior",
    "VertexResult",
]
