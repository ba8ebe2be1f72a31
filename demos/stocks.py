"""The correlations of the daily returns of 20 US stocks. data/README.md has their source."""

from pathlib import Path

import numpy as np


def correlations(count=20):
    """Those of the first stocks, in alphabetical order."""
    path = Path(__file__).parent / "data" / "stocks.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 21))[:count, :count]
