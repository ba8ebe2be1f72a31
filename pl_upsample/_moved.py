"""Keep the pickles of every release loading. A pickle names each class by its module and name.

When a class or function that can occur in a pickle is moved or renamed, add a line to ``MOVED``.
"""

import importlib
import importlib.util
import sys
from types import ModuleType
from typing import Any

from ._base.grid_warnings import GridWarning
from ._circuits.costs import LoaderCost
from ._compression.methods.mps.cross import Cross
from ._compression.methods.mps.part import TrainPart
from ._compression.methods.network import NetworkPart
from ._compression.methods.table.part import TablePart
from ._compression.methods.table.peeling import Link
from ._compression.methods.table.searched_core import SearchedCircuit
from ._compression.methods.walsh import WalshCircuit
from ._compression.optimise.ansatz import Ansatz
from ._compression.phases import PhaseGates
from ._distributions.combined.conditional import Conditional
from ._distributions.combined.mixture import Mixture
from ._distributions.families.binomial import Binomial
from ._distributions.families.density import Density
from ._distributions.families.joint import MultivariateNormal, MultivariateT
from ._distributions.families.location_scale import Cauchy, Laplace, Normal, StudentT
from ._distributions.families.lognormal import LogNormal
from ._distributions.families.wavefunction import Wavefunction
from ._distributions.interop import from_distrax, from_numpyro, from_scipy, from_torch
from ._distributions.interop.foreign import (
    ForeignContinuous,
    ForeignDiscrete,
    ForeignJoint,
    SciPyJoint,
)
from ._distributions.interop.libraries import Distrax, NumPyro, SciPy, Torch

# From the module within the package and the name, as a release wrote them, to the present object.
MOVED: dict[tuple[str, str], Any] = {
    # 0.1.0
    ("_checks", "GridWarning"): GridWarning,
    ("_costs", "LoaderCost"): LoaderCost,
    ("_distributions.adapters", "_Distrax"): Distrax,
    ("_distributions.adapters", "_ForeignContinuous"): ForeignContinuous,
    ("_distributions.adapters", "_ForeignDiscrete"): ForeignDiscrete,
    ("_distributions.adapters", "_NumPyro"): NumPyro,
    ("_distributions.adapters", "_SciPy"): SciPy,
    # Up to 0.2.0
    ("_compression.ansatz", "Ansatz"): Ansatz,
    ("_compression.network", "NetworkPart"): NetworkPart,
    ("_compression.part", "Part"): TablePart,
    ("_compression.peeling", "Link"): Link,
    ("_compression.phases", "Phases"): PhaseGates,
    ("_compression.refit", "SearchedCircuit"): SearchedCircuit,
    ("_compression.train.cross", "Cross"): Cross,
    ("_compression.train.part", "Train"): TrainPart,
    ("_compression.walsh", "WalshCircuit"): WalshCircuit,
    ("_distributions.composite", "Mixture"): Mixture,
    ("_distributions.conditional", "Conditional"): Conditional,
    ("_distributions.continuous", "Cauchy"): Cauchy,
    ("_distributions.continuous", "Laplace"): Laplace,
    ("_distributions.continuous", "Normal"): Normal,
    ("_distributions.continuous", "StudentT"): StudentT,
    ("_distributions.discrete", "Binomial"): Binomial,
    ("_distributions.foreign", "ForeignContinuous"): ForeignContinuous,
    ("_distributions.foreign", "ForeignDiscrete"): ForeignDiscrete,
    ("_distributions.foreign", "ForeignJoint"): ForeignJoint,
    ("_distributions.foreign", "SciPyJoint"): SciPyJoint,
    ("_distributions.from_distrax", "read_joint"): from_distrax.read_joint,
    ("_distributions.from_numpyro", "read_joint"): from_numpyro.read_joint,
    ("_distributions.from_scipy", "ScalarKde"): from_scipy.ScalarKde,
    ("_distributions.from_scipy", "kde_log_pdf"): from_scipy.kde_log_pdf,
    ("_distributions.from_torch", "Skeleton"): from_torch.Skeleton,
    ("_distributions.from_torch", "_Slot"): from_torch._Slot,
    ("_distributions.general", "Density"): Density,
    ("_distributions.general", "LogNormal"): LogNormal,
    ("_distributions.joint", "MultivariateNormal"): MultivariateNormal,
    ("_distributions.joint", "MultivariateT"): MultivariateT,
    ("_distributions.sources", "Distrax"): Distrax,
    ("_distributions.sources", "NumPyro"): NumPyro,
    ("_distributions.sources", "SciPy"): SciPy,
    ("_distributions.sources", "Torch"): Torch,
    ("_distributions.wavefunction", "Wavefunction"): Wavefunction,
}


def _module_at(path: str) -> ModuleType:
    """The module or package that has this path, or else an empty one that is put there."""
    if path not in sys.modules:
        parent = _module_at(path.rpartition(".")[0])
        if hasattr(parent, "__path__") and importlib.util.find_spec(path):
            return importlib.import_module(path)
        sys.modules[path] = ModuleType(path)
    return sys.modules[path]


def keep_loading(module: str, name: str, present: Any) -> None:
    """Let pickle find the present object under its old module and name."""
    if vars(_module_at(f"{__package__}.{module}")).setdefault(name, present) is not present:
        raise ImportError(
            f"{module}.{name} must stay free for old pickles, but is something else. Rename that."
        )


for _old, _present in MOVED.items():
    keep_loading(*_old, _present)
