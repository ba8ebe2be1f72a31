"""A source whose table is at hand."""

import equinox as eqx
import jax

from .._base.arrays import Flag
from .._distributions.table import Table
from .base import Source


class Tabulated(Source):
    """It checks nothing. ``signed`` holds the amplitudes of a source that has signs."""

    found: Table
    batch: tuple[int, ...] = eqx.field(static=True)
    signed: jax.Array | None = None

    @property
    def is_signed(self) -> bool:
        return self.signed is not None

    def batch_shape(self) -> tuple[int, ...]:
        return self.batch

    def table(self) -> tuple[Table, Flag]:
        return self.found, True

    def amplitudes(self) -> jax.Array:
        if self.signed is None:
            return super().amplitudes()
        return self.signed.reshape(*self.batch, -1)
