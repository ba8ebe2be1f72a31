"""Modules that earlier releases had. A pickle names the module that its class was in."""

import sys

from ._base import grid_warnings
from ._circuits import costs

sys.modules[f"{__package__}._checks"] = grid_warnings  # GridWarning, in 0.1.0
sys.modules[f"{__package__}._costs"] = costs  # LoaderCost, in 0.1.0
