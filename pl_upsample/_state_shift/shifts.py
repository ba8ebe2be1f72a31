"""The shifted states of a loader, and their weights.

For unit amplitudes a, their derivative d and r = |d|, the slope of an expectation is r times the
difference between the states (a + d / r) / sqrt(2) and (a - d / r) / sqrt(2).

A block with parents has a row of a and d for each of their readings, and its circuit can load only
rows of unit length. So r is the longest row's, and the shorter ones are filled up with

    e = d / r +- i g a,        g = sqrt(1 - |d / r|**2).

Each of those two e has unit rows and Re<a|e> = 0, and their mean is d / r. That takes 4 circuits.
"""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Floats
from .._circuits.product import spans
from .._templates.machinery.encoding import Encoding
from .signed import SignedStatePrep

_ONLY_ROUNDING = 1e-14


def shifted(
    load: SignedStatePrep, slope: Floats, is_log: list[bool]
) -> Iterator[tuple[SignedStatePrep, float]]:
    """The loaders and weights for each block that moves along a slope of the original data.

    The real and imaginary parts of a complex block are shifted together, as one real vector.
    """
    amplitudes, encoding = np.asarray(load.data[0], dtype=float), Encoding.of(load)
    for index, (span, rows) in enumerate(zip(spans(encoding.sizes), encoding.rows, strict=True)):
        state, direction = (
            each[span].astype(float).reshape(rows, -1) for each in (amplitudes, slope)
        )
        if is_log[index]:
            at_peak = np.take_along_axis(direction, state.argmax(axis=1, keepdims=True), axis=1)
            direction = state * (direction - at_peak) / 2
        size = abs(direction).max()
        if size == 0:  # the derivative is exactly 0, and has no direction
            continue
        direction /= size
        # This is the normalisation's derivative.
        direction -= state * (state * direction).sum(axis=1, keepdims=True)
        lengths = np.sqrt((direction * direction).sum(axis=1, keepdims=True))
        if (longest := lengths.max()) < _ONLY_ROUNDING:  # the parameter changes only the norm
            continue
        lack, forms = 1 - (lengths / longest) ** 2, list(encoding.forms)
        fillings = [state[:, :0]]
        if lack.max() > _ONLY_ROUNDING:
            fillings, forms[index] = [np.sqrt(lack) * state, -np.sqrt(lack) * state], "complex"
        structure = encoding._replace(forms=tuple(forms))._asdict()
        for sign in (1, -1):
            for filling in fillings:
                block = np.hstack([state + sign * direction / longest, filling]) / np.sqrt(2)
                data = np.concatenate(
                    [amplitudes[: span.start], block.ravel(), amplitudes[span.stop :]]
                )
                yield (
                    load._build(data, load.wires, structure),
                    sign * size * longest / len(fillings),
                )
