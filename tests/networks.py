"""The Bayesian networks that pgmpy ships, as tuples of distributions."""

import gzip
from importlib import resources

import numpy as np

import pl_upsample as pu


def shipped(name):
    """Read from the package itself, as pgmpy's own loader downloads them."""
    from pgmpy.readwrite import BIFReader

    file = resources.files("pgmpy") / "utils" / "example_models" / f"{name}.bif.gz"
    return BIFReader(string=gzip.decompress(file.read_bytes()).decode()).get_model()


def row(*arguments):
    *parents, table = arguments
    return pu.Categorical(table[tuple(value.astype(int) for value in parents)])


def converted(network):
    """The names with each after its parents, the distributions, and the grids."""
    names, entries, grids = [], [], []

    def add(name):
        if name in names:
            return
        cpd = network.get_cpds(name)
        for parent in (parents := cpd.variables[1:]):
            add(parent)
        table, on = np.moveaxis(cpd.values, 0, -1), [*map(names.index, parents)]
        entries.append(pu.Conditional(row, on, params=(table,)) if on else pu.Categorical(table))
        grids.append(pu.Grid.integers((int(cpd.variable_card) - 1).bit_length()))
        names.append(name)

    for name in network.nodes:
        add(name)
    return names, tuple(entries), tuple(grids)
