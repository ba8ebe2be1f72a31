"""One variable's circuit, and the amplitudes that it gives."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import Floats
from ...file_checks import Record, read_floats, read_indices, require
from ..table.part import TablePart
from .regression import Registers
from .spectra import Band


class Setting(NamedTuple):
    """What moves in a site when the distribution does."""

    core: Any  # the moving angles of its spectrum
    terms: Any  # the angle of each term
    shift: Any  # in windows, when every bit that the terms read has its mean


@dataclasses.dataclass(frozen=True, eq=False)
class Site:
    """The terms lie wire by wire, and each wire has as many as its depth.

    The wires are those of parents, and the variable's own below its band: they start in |+>, and
    shift the shape back by what they read. A term's angle is ``offsets + slopes * weight``, with
    the regression's weight for the wire's variable.
    """

    variable: int
    band: Band
    loader: TablePart  # of the spectrum
    bit_means: Floats  # of the frequency's signs
    wires: Any
    depths: Any
    offsets: Floats
    slopes: Floats

    @functools.cached_property
    def term_wires(self) -> Any:
        return np.repeat(self.wires, self.depths)

    @functools.cached_property
    def term_bits(self) -> Any:
        """The bit of kappa in each term."""
        return np.array([bit for depth in self.depths for bit in self.band.chain[:depth]], int)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def spectrum(self, xp: Any, setting: Setting) -> Any:
        return self.band.spectrum(xp, self.loader.state(xp, setting.core))

    def turns(self, xp: Any, setting: Setting, centred: Any) -> Any:
        """The phase for each centred bit of kappa, given rows of the centred signs of ``wires``."""
        places = np.full((len(self.wires), self.band.bits), -1)
        columns = np.repeat(np.arange(len(self.wires)), self.depths)
        places[columns, self.term_bits] = np.arange(len(columns))
        dense = xp.concatenate([setting.terms, xp.zeros(1)])[places]
        return centred @ dense - (np.pi * 2.0 ** np.arange(self.band.bits) * setting.shift)[None]

    def amplitudes(self, xp: Any, spectrum: Any, turns: Any, top: Any) -> Any:
        """That of the top bits reading ``top``, for each row of ``turns``.

        The transform's phase is linear in the bits of kappa too, so they are summed out in turn.
        """
        band = self.band
        angle = top * (2 * np.pi / band.size)
        steps = xp.exp(1j * (2 * turns + angle[:, None] * 2.0 ** np.arange(band.bits)[None]))
        total = spectrum[None]
        for bit in reversed(range(band.bits)):
            total = total[:, : 2**bit] + steps[:, bit, None] * total[:, 2**bit :]
        first = turns @ (1 + self.bit_means) + band.middle * angle
        return total[:, 0] * xp.exp(-1j * first) / band.size**0.5

    def record(self) -> Record:
        lists = ("bit_means", "wires", "depths", "offsets", "slopes")
        return {
            "variable": self.variable,
            "band": self.band.record(),
            "loader": self.loader.record(),
            **{name: getattr(self, name).tolist() for name in lists},
        }

    @classmethod
    def from_record(cls, record: Record, registers: Registers, earlier: list[int]) -> "Site":
        """For a site that follows those of the ``earlier`` variables."""
        (variable,) = read_indices([record["variable"]], len(registers.qubits))
        band, loader = Band.from_record(record["band"]), TablePart.from_record(record["loader"])
        fits = loader.qubits == loader.bits == (band.bits,) and loader.phases is None
        require(fits and band.bits <= registers.qubits[variable], "a spectrum does not fit")
        wires = read_indices(record["wires"], sum(registers.qubits))
        ready = {wire for each in earlier for wire in registers.wires(each)}
        ready.update(registers.wires(variable)[band.bits :])
        require(len(set(wires) & ready) == len(wires), "a term reads a wire that is not loaded")
        depths = read_indices(record["depths"], band.bits + 1)
        require(len(depths) == len(wires) and all(depths), "each wire needs a depth")
        return cls(
            variable,
            band,
            loader,
            read_floats(record["bit_means"], band.bits),
            np.array(wires, int),
            np.array(depths, int),
            read_floats(record["offsets"], sum(depths)),
            read_floats(record["slopes"], sum(depths)),
        )
