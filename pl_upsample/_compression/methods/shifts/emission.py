"""The gates of the sites. Every angle is a constant plus a sum of multiples of the moving ones.

With z = +1 for a wire that reads 1, the phase exp(i g z) is RZ(2 g), and exp(i g z z') is RZ(-2 g)
on a wire that holds the sum of the two bits. Phases on single wires commute with all the terms, so
they are gathered into one RZ before the wire's next Hadamard gate, or at the end.

Wire i of a band holds the bit 2**i of kappa. The Fourier transform turns that into bit i from the
top of the variable's index, so it needs no swaps.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import Floats
from .regression import Registers, constant
from .site import Setting, Site

Form = list[tuple[int, float]]  # the places of moving angles, and their multiples
_ONE = -1  # the place of the constant


class Emitted(NamedTuple):
    """A layout. Its angle ``rows[i]`` has the term ``factors[i] * moving[columns[i]]``."""

    gates: list[Any]
    fixed: Any  # as for a Part
    rows: Any
    columns: Any
    factors: Floats

    def angles(self, xp: Any, moving: Any) -> Any:
        terms = xp.concatenate([moving, xp.ones(1)])[self.columns] * constant(xp, self.factors)
        if xp is np:
            return np.bincount(self.rows, terms, len(self.fixed))
        return xp.zeros(len(self.fixed), terms.dtype).at[self.rows].add(terms)


def emitted(
    sites: Sequence[Site], places: Sequence[Setting], registers: Registers, means: Floats
) -> Emitted:
    """``places`` say where each site's setting lies among the moving angles."""
    writer = _Writer()
    for site, own in zip(sites, places, strict=True):
        writer.site(site, own, registers.wires(site.variable), means)
    for wire in sorted(writer.pending):
        writer.flush(wire)
    forms = writer.forms
    rows = [row for row, form in enumerate(forms) for _ in form]
    columns, factors = map(np.array, zip(*itertools.chain(*forms), strict=True))
    columns[columns == _ONE] = int(places[-1].shift) + 1
    fixed = np.array(writer.fixed)
    return Emitted(writer.gates, fixed, np.array(rows, np.int32), columns.astype(np.int32), factors)


class _Writer:
    def __init__(self) -> None:
        self.gates: list[Any] = []
        self.forms: list[Form] = []
        self.fixed: list[bool] = []
        self.pending: defaultdict[int, Form] = defaultdict(list)
        self._rotate((0, "RZ"), [])  # on a wire that is still |0>, for the global phase

    def _rotate(self, gate: Any, form: Form, fixed: bool = False) -> None:
        self.gates.append(gate)
        self.forms.append(form)
        self.fixed.append(fixed)

    def _phase(self, wire: int, place: int, factor: float, about: float) -> None:
        """exp(i factor moving[place] (z - about))."""
        self.pending[wire].append((place, 2 * factor))
        self.forms[0].append((place, 2 * factor * about))

    def flush(self, wire: int) -> None:
        if form := self.pending.pop(wire, None):
            self._rotate((wire, "RZ"), form)

    def _hadamard(self, wire: int) -> None:
        self.flush(wire)
        self.gates.append((wire, "Hadamard"))

    def site(self, site: Site, places: Setting, wires: range, means: Floats) -> None:
        band = site.band
        own, low = wires[: band.bits], wires[band.bits :]
        links = [(own[a], own[b]) for a, b in itertools.pairwise(band.chain)]
        self._load(site, places, own[::-1] if band.is_symmetric else own)
        if not band.is_symmetric:
            self._transform(own, band.middle, -1)
            self.gates += links[::-1]
        for wire in low:
            self._hadamard(wire)

        # A wire picks up the chain's coded bits in turn, and so holds its sum with each plain one.
        # The nearest wires come first and are restored last, which is cheapest on a line.
        starts = np.cumsum(site.depths) - site.depths
        nearest = np.argsort(abs(site.wires - own[0]), kind="stable")
        reads = [(int(site.wires[i]), int(site.depths[i]), int(starts[i])) for i in nearest]
        for wire, depth, start in reads:
            for level, bit in enumerate(band.chain[:depth]):
                if level or wire not in low:  # a CNOT does nothing to |+>
                    self.gates.append((own[bit], wire))
                place, mean = int(places.terms[start + level]), site.bit_means[bit]
                self._rotate((wire, "RZ"), [(place, -2.0)])
                self._phase(own[bit], place, -means[wire], 0.0)
                self._phase(wire, place, -mean, means[wire])
        self.gates += links
        self.gates += [(own[band.chain[depth - 1]], wire) for wire, depth, _ in reads[::-1]]
        for bit, wire in enumerate(own):
            self._phase(wire, int(places.shift), -np.pi * 2**bit, site.bit_means[bit])
        self._transform(own, band.middle, 1)

    def _load(self, site: Site, places: Setting, wires: range) -> None:
        loader = site.loader
        constants = loader.angles(np, loader.moving_angles)[len(places.core) :]
        forms = [[(int(p), 1.0)] for p in places.core] + [[(_ONE, angle)] for angle in constants]
        rotations = zip(forms, loader.fixed, strict=True)
        for gate in loader.gates:
            placed = tuple(wires[wire] for wire in gate)
            if len(gate) == 1:
                self._rotate(placed, *next(rotations))
            else:
                self.gates.append(placed)

    def _transform(self, wires: range, middle: float, sign: int) -> None:
        """From kappa to U with exp(2 pi i (kappa - middle) U / K), or back for a sign of -1."""

        def centring() -> None:
            for i, wire in enumerate(wires):
                self._phase(wire, _ONE, -sign * np.pi * middle / 2 ** (i + 1), -1.0)

        if sign < 0:
            centring()
        for a in range(len(wires))[::-sign]:
            if sign < 0:
                self._hadamard(wires[a])
            for i in range(a + 1, len(wires)):
                quarter, pair = sign * np.pi / 2 ** (i - a + 2), (wires[i], wires[a])
                self.gates.append(pair)
                self._rotate((wires[a], "RZ"), [(_ONE, -2 * quarter)])
                self.gates.append(pair)
                self._phase(wires[i], _ONE, quarter, -1.0)
                self._phase(wires[a], _ONE, quarter, 0.0)
            if sign > 0:
                self._hadamard(wires[a])
        if sign > 0:
            centring()
