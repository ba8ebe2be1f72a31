"""A signal or an image, beside what a circuit loaded for it."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import checks, tensors
from .._sources.arrays import Array
from .results import shares_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP = 0.06  # between two images, as a share of their width
_CHANNELS = (3, 4)  # along the last axis of a colour image; a fourth is not drawn
_UNIT_WITHIN = 1e-4  # of 1, the length of a real result that is a state


class Picture(NamedTuple):
    """The array, and perhaps the circuit's in the same units, each under its name."""

    arrays: dict[str, NDArray[Any]]
    points: NDArray[Any]  # along the first axis
    quantity: str

    @classmethod
    def of(cls, source: Array, result: Any, label: str) -> "Picture":
        exact, points = source.unnormalised(), np.asarray(source.grids[0].points)
        if exact.ndim > 2 and not (exact.ndim == 3 and exact.shape[2] in _CHANNELS):
            raise ValueError(
                "distribution must be a signal or an image, with any colours along a last axis, "
                f"but has shape {exact.shape}. Plot a slice of it."
            )
        points = points[: len(exact)]
        if result is None:
            return cls({"exact": exact}, points, "value")
        quantity, norm = "value", np.linalg.norm(exact)
        if (state := _state_in(result, source)) is not None:
            overlap = np.vdot(state, source.amplitudes())
            state = state * np.exp(1j * np.angle(overlap))  # a global phase cannot be measured
            state = state if source.is_complex else state.real
            label += f"\ninfidelity {max(1 - abs(overlap) ** 2, 0):.2g}"
        else:  # probabilities have no signs
            shares, shots = shares_of(result, source.grids)
            state, exact, quantity = shares**0.5, abs(exact), "absolute value"
            label += f", {shots:,} shots" * (shots > 0)
        padded = norm * state.reshape([2**n for n in source.qubits])
        loaded = padded[tuple(map(slice, exact.shape))]
        name = "exact" if label != "exact" else "array"
        return cls({name: exact, label: loaded}, points, quantity)

    def draw(self, ax: "Axes") -> None:
        exact, *_ = self.arrays.values()
        (self._draw_signals if exact.ndim == 1 else self._draw_images)(ax)

    def _draw_signals(self, ax: "Axes") -> None:
        for index, (name, values) in enumerate(self.arrays.items()):
            style: Any = {"color": f"C{index}", "linewidth": 2 - index}
            ax.plot(self.points, values.real, label=name, **style)
            if np.iscomplexobj(values):
                ax.plot(self.points, values.imag, "--", label="its imaginary part", **style)
        ax.set(xlabel="point", ylabel=self.quantity)
        ax.legend(fontsize="small", framealpha=1)

    def _draw_images(self, ax: "Axes") -> None:
        exact, *_ = images = list(self.arrays.values())
        quantity, (height, width) = self.quantity, exact.shape[:2]
        if np.iscomplexobj(exact):
            exact, *_ = images = [abs(image) for image in images]
            quantity = "absolute value"
        top, is_signed = abs(exact).max(), exact.min() < 0
        scale: Any = {
            "cmap": "RdBu_r" if is_signed else "gray",
            "vmin": -top * is_signed,
            "vmax": top,
        }
        lefts = np.arange(len(images)) * width * (1 + _GAP)
        for left, image in zip(lefts, images, strict=True):
            extent = (left, left + width, height, 0)
            if image.ndim == 2:
                drawn = ax.imshow(image, extent=extent, **scale)
            else:
                shares = (image[..., :3] - scale["vmin"]) / (top - scale["vmin"])
                ax.imshow(shares.clip(0, 1), extent=extent)
        if exact.ndim == 2:
            ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.025, 1)), label=quantity)
        ax.set(xlim=(0, lefts[-1] + width), yticks=[], frame_on=False)
        ax.set_xticks(lefts + width / 2, list(self.arrays))
        ax.tick_params(length=0)


def _state_in(result: Any, source: Array) -> NDArray[Any] | None:
    """The result, if it is a state. Real values are one if they cannot be probabilities."""
    checks.unmasked("result", result)
    values = np.asarray(tensors.to_numpy(result))
    if values.shape != (2**source.n_qubits,) or values.dtype.kind not in "fc":
        return None
    checks.check_rule("result", abs(values), checks.FINITE)
    length = np.linalg.norm(values)
    is_unit = abs(length - 1) < _UNIT_WITHIN
    return values / length if is_unit or (np.iscomplexobj(values) and length) else None
