"""Differentiable probability distributions as PennyLane state preparations."""

from . import _workarounds  # noqa: F401

# isort: split
from . import _moved  # noqa: F401
from ._base.grid_warnings import GridWarning
from ._circuits.costs import loader_costs
from ._compression.compress import compress
from ._compression.plan import CompressionPlan
from ._distributions.combined.conditional import Conditional
from ._distributions.combined.correlated import Correlated
from ._distributions.combined.mixture import Mixture
from ._distributions.families.binomial import Binomial
from ._distributions.families.categorical import Categorical
from ._distributions.families.density import Density
from ._distributions.families.joint import MultivariateNormal
from ._distributions.families.location_scale import Cauchy, Laplace, Normal, StudentT
from ._distributions.families.lognormal import LogNormal
from ._distributions.families.wavefunction import Wavefunction
from ._estimation.expectation import expectation
from ._estimation.iterative import Estimate, estimate
from ._estimation.risk import Risk, risk
from ._estimation.risk_search import estimate_risk
from ._fitting.fit import FitResult, fit
from ._grid import Grid
from ._plotting.plot import plot
from ._sources.arrays import Amplitudes
from ._sources.functions import amplitudes, angles, probabilities
from ._state_shift.qnode import state_shift
from ._sums.payoff import SumPayoff
from ._tables.angles import (
    angles_from_probabilities,
    heralded_angles,
    probabilities_from_angles,
)
from ._templates.as_gates import as_gates
from ._templates.compressed import CompressedStatePrep
from ._templates.distribution import DistributionStatePrep
from ._templates.forking import ForkingStatePrep
from ._templates.heralded import HeraldedStatePrep
from ._templates.payoff import PayoffRotation
from ._templates.sum_rotation import SumRotation
from ._templates.upsampling import UpsamplingStatePrep

__version__ = "0.3.0"

__all__ = [
    "Amplitudes",
    "Binomial",
    "Categorical",
    "Cauchy",
    "CompressedStatePrep",
    "CompressionPlan",
    "Conditional",
    "Correlated",
    "Density",
    "DistributionStatePrep",
    "Estimate",
    "FitResult",
    "ForkingStatePrep",
    "Grid",
    "GridWarning",
    "HeraldedStatePrep",
    "Laplace",
    "LogNormal",
    "Mixture",
    "MultivariateNormal",
    "Normal",
    "PayoffRotation",
    "Risk",
    "StudentT",
    "SumPayoff",
    "SumRotation",
    "UpsamplingStatePrep",
    "Wavefunction",
    "amplitudes",
    "angles",
    "angles_from_probabilities",
    "as_gates",
    "compress",
    "estimate",
    "estimate_risk",
    "expectation",
    "fit",
    "heralded_angles",
    "loader_costs",
    "plot",
    "probabilities",
    "probabilities_from_angles",
    "risk",
    "state_shift",
]
