"""Classes that have moved since a release. A pickle names the module that its class was in."""

import sys

from ._base import grid_warnings
from ._circuits import costs
from ._distributions import adapters

# Since 0.1.0
sys.modules[f"{__package__}._checks"] = grid_warnings  # for GridWarning
sys.modules[f"{__package__}._costs"] = costs  # for LoaderCost
for _name in ("NumPyro", "Distrax", "SciPy", "ForeignContinuous", "ForeignDiscrete"):
    setattr(adapters, f"_{_name}", getattr(adapters, _name))
