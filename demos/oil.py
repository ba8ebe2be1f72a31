"""The oil prices that ship with the demos; data/README.md has their source."""

import csv
from pathlib import Path

import numpy as np


def daily_returns():
    """100 times the change in log price, skipping the days that have no price."""
    with (Path(__file__).parent / "data" / "wti.csv").open(newline="") as file:
        prices = [row["DCOILWTICO"] for row in csv.DictReader(file)]
    return 100 * np.diff(np.log([float(price) for price in prices if price != "."]))
