"""Differentiable probability distributions as PennyLane state preparations."""

from ._angles import angles, angles_from_probabilities, probabilities_from_angles
from ._checks import GridWarning
from ._discretize import probabilities
from ._distributions.composite import Mixture
from ._distributions.continuous import Cauchy, Laplace, Normal, StudentT
from ._distributions.discrete import Binomial
from ._distributions.general import Density, LogNormal
from ._grid import Grid
from ._templates.distribution import DistributionStatePrep
from ._templates.upsampling import UpsamplingStatePrep

__version__ = "0.1.0"

__all__ = [
    "Binomial",
    "Cauchy",
    "Density",
    "DistributionStatePrep",
    "Grid",
    "GridWarning",
    "Laplace",
    "LogNormal",
    "Mixture",
    "Normal",
    "StudentT",
    "UpsamplingStatePrep",
    "angles",
    "angles_from_probabilities",
    "probabilities",
    "probabilities_from_angles",
]
