"""A plan's attributes as plain data for a file, and back. docs/compression.md has the format.

A file's checksum catches accidents. Every size and index is still checked before it is used.
"""

from typing import Any

import numpy as np

from .._base import limits
from .._base.arrays import Floats
from .._base.dependence import Dependence
from .._base.json_file import Format
from .._circuits.gates import ROTATIONS, cnot_count
from .._circuits.layout import NAMED, Layout, gates_of
from .._grid import Grid
from .._tables.variables import axes_of
from .gate_wires import Pair
from .methods.mps.bonds import MOST_QUBITS
from .methods.mps.cross import Cross
from .methods.mps.part import TrainPart
from .methods.mps.planning import MOST_BITS
from .methods.mps.sites import incoming_of
from .methods.network import NetworkPart
from .methods.table.part import TablePart
from .methods.table.peeling import Link
from .methods.table.searched_core import SearchedCircuit
from .methods.walsh import WalshCircuit
from .optimise.ansatz import Ansatz
from .optimise.search import MAX_QUBITS
from .parts import Part
from .phases import PhaseGates
from .target import EXACT_QUBITS

PLAN_FILE = Format("pl_upsample.CompressionPlan", version=1)
_MOST_POINTS = 256  # of a train's cross


def record_of(plan: Any) -> dict[str, Any]:
    """Lists, numbers and strings that hold all of a plan."""
    grids = [_grid_record(axis) for axis in axes_of(plan._grid)]
    return {
        "grid": grids[0] if isinstance(plan._grid, Grid) else grids,
        "gates": plan._layout,
        "angles": plan.angles.tolist(),
        "slots": plan._slots.tolist(),
        "infidelity": float(plan.infidelity),
        "estimated": bool(plan.estimated),
        "standard_error": float(plan.standard_error),
        "parts": [_any_record(part) for part in plan._parts],
    }


def attributes_of(record: Any) -> dict[str, Any]:
    """The attributes of the plan that a record stands for."""
    grid = record["grid"]
    grid = _grid(grid) if isinstance(grid, dict) else tuple(map(_grid, grid))
    parts = tuple(map(_any_part, record["parts"]))
    qubits = [axis.n_qubits for axis in axes_of(grid)]
    _require([n for part in parts for n in part.qubits] == qubits, "the parts do not fill the grid")
    layout = _layout(record["gates"], sum(qubits))
    gates = gates_of(layout)
    angles = _floats(record["angles"], sum(gate.name in ROTATIONS for gate in gates))
    angles.flags.writeable = False
    count = sum(map(_angle_count, parts)) + any(part.phases for part in parts)
    slots = np.array(_indices(record["slots"], count), np.int32)
    _require(len(slots) == len(angles), "there must be a slot for each angle")
    return {
        "_parts": parts,
        "_grid": grid,
        "_layout": layout,
        "_slots": slots,
        "angles": angles,
        "cnots": cnot_count(gates),
        "n_qubits": sum(qubits),
        "infidelity": float(record["infidelity"]),
        "estimated": bool(record["estimated"]),
        "standard_error": float(record["standard_error"]),
    }


def _angle_count(part: Part) -> int:
    return sum(len(gate) == 1 for gate in part.gates + part.phase_gates)


def _grid_record(grid: Grid) -> dict[str, Any]:
    return {
        **{name: getattr(grid, name) for name in ("n_qubits", "tails", "log", "sampling")},
        **{name: float(getattr(grid, name)) for name in ("center", "width", "zeta")},
        "ends": None if grid._ends is None else [float(end) for end in grid._ends],
    }


def _grid(record: Any) -> Grid:
    grid = Grid(**{name: value for name, value in record.items() if name != "ends"})
    return grid._replace(_ends=record["ends"] and tuple(_floats(record["ends"], 2)))


def _any_record(part: Any) -> dict[str, Any]:
    if isinstance(part, TrainPart):
        points, scores, tilts = part.cross
        cross = {"points": points.tolist(), "tilts": tilts.tolist()}
        cross |= {"scores": scores.ravel().tolist() if tilts.any() else None}
        return {
            "kind": "train",
            "sites": [*map(_part_record, part.sites)],
            "gap": part.gap,
            **cross,
        }
    if isinstance(part, NetworkPart):
        cores = [*map(_core_record, part.circuits)]
        return {"kind": "network", "cores": cores, **part.dependence._asdict()}
    return {"kind": "table", **_part_record(part)}


def _any_part(record: Any) -> Part:
    readers: dict[str, Any] = {"table": _part, "train": _train, "network": _network}
    return readers[record["kind"]](record)


def _train(record: Any) -> TrainPart:
    sites = tuple(map(_part, record["sites"]))
    left = sum(site.qubits[0] for site in sites)
    for site, incoming in zip(sites, incoming_of(sites), strict=True):
        left, bond = left - site.qubits[0], sum(site.qubits[1:])
        plain = isinstance(site.core, SearchedCircuit) and not site.phases and len(site.bits) <= 2
        _require(plain and not any(link.axis for link in site.links), "a site is of no known kind")
        fits = bond <= min(left, MOST_QUBITS) and incoming <= site.core.ansatz.size
        _require(fits and sum(site.bits[1:]) == bond, "a bond does not fit")
    sizes = [2 ** site.bits[0] for site in sites]
    _require(len(sites) > 1 and max(sizes) <= 2**MOST_BITS, "the sites are too few or too large")
    _require(0 < len(record["points"]) <= _MOST_POINTS, "the points are too few or too many")
    points = np.array([_indices(row, max(sizes)) for row in record["points"]], np.int32)
    _require(points.shape[1] == len(sites) and (points < sizes).all(), "a point is off the grid")
    scores = np.zeros((len(sites), max(sizes)))
    if record["scores"] is not None:
        scores = _floats(record["scores"], scores.size).reshape(scores.shape)
    cross = Cross(points, scores, _floats(record["tilts"], len(sites) - 1))
    return TrainPart(sites, cross, _floats([record["gap"]], 1).item())


def _network(record: Any) -> NetworkPart:
    qubits = _indices(record["qubits"], limits.MAX_GATE_QUBITS + 1)
    parents = tuple(_indices(own, index) for index, own in enumerate(record["parents"]))
    _require(all(list(own) == sorted(set(own)) for own in parents), "parents are out of order")
    dependence = Dependence(qubits, parents)
    _require(len(parents) == len(qubits) and dependence.width <= EXACT_QUBITS, "parents do not fit")
    pairs = enumerate(zip(record["cores"], qubits, strict=True))
    cores = [_walsh(core, size, len(dependence.controls(index))) for index, (core, size) in pairs]
    return NetworkPart(dependence, tuple(core._replace(signed=False) for core in cores))


def _core_record(core: Any) -> dict[str, Any]:
    record: dict[str, Any] = {"angles": core.angles.tolist()}
    if isinstance(core, WalshCircuit):
        record |= {"kind": "walsh", "top_first": core.top_first, "signed": core.signed}
        return record | {"levels": [masks.tolist() for masks in core.levels]}
    record |= {"kind": "searched", "pairs": np.array(core.ansatz.pairs).tolist()}
    return record | {"fixed": np.flatnonzero(core.fixed).tolist()}


def _part_record(part: TablePart) -> dict[str, Any]:
    phases = part.phases and {"anchor": float(part.phases.anchor), "pairs": part.phases.pairs}
    links = [{"axis": link.axis, "angles": link.angles.tolist()} for link in part.links]
    return {
        "qubits": part.qubits,
        "bits": part.bits,
        "links": links,
        "core": _core_record(part.core),
        "phases": phases,
    }


def _part(record: Any) -> TablePart:
    qubits, bits = (_indices(record[key], limits.MAX_GRID_QUBITS + 1) for key in ("qubits", "bits"))
    _require(all(0 < b <= n for b, n in zip(bits, qubits, strict=True)), "bits exceed qubits")
    limits.check_table_size(sum(bits))
    links, left = [], list(bits)
    for each in record["links"]:
        (axis,), is_plain = _indices([each["axis"]], len(bits)), len(each["angles"]) == 1
        links.append(Link(axis, _floats(each["angles"], 1 if is_plain else 5)))
        left[axis] -= 1
        _require(left[axis] >= (not is_plain), "a link has no bit to start from")
    phases = record["phases"]
    if phases is not None:
        _require(len(qubits) == 1 and 0 <= phases["anchor"] <= 1, "a phase is out of place")
        phases = PhaseGates(qubits[0], float(phases["anchor"]), _pairs(phases["pairs"], qubits[0]))
    return TablePart(qubits, bits, tuple(links), _core(record["core"], sum(left)), phases)


def _walsh(record: Any, size: int, given: int) -> WalshCircuit:
    fits = len(record["levels"]) == size <= limits.MAX_GATE_QUBITS - given
    _require(fits and all(record["levels"]), "levels do not match")
    levels = [np.array(_indices(v, 2**k), np.int32) for k, v in enumerate(record["levels"], given)]
    angles = _floats(record["angles"], sum(map(len, levels)))
    top_first, signed = bool(record["top_first"]), bool(record["signed"])
    return WalshCircuit(top_first, tuple(levels), angles, signed, given)


def _core(record: Any, size: int) -> SearchedCircuit | WalshCircuit:
    if record["kind"] == "walsh":
        return _walsh(record, size, given=0)
    _require(record["kind"] == "searched" and 0 < size <= MAX_QUBITS, "a core is of no known kind")
    pairs = _pairs(record["pairs"], size)
    angles = _floats(record["angles"], size + 2 * len(pairs))
    fixed = _indices(record["fixed"], len(angles))
    free = ~np.isin(np.arange(len(angles)), fixed) if fixed else None
    return SearchedCircuit(Ansatz(size, pairs, angles, free))


def _layout(entries: Any, n_qubits: int) -> Layout:
    for entry in entries:
        named = entry[-1] in NAMED
        wires = _indices(entry[:-1] if named else entry, n_qubits)
        _require(len(set(wires)) == len(wires) in (1, 2 - named), f"{entry} is no gate")
    return tuple(map(tuple, entries))


def _pairs(entries: Any, size: int) -> tuple[Pair, ...]:
    pairs = tuple((a, b) for a, b in (_indices(entry, size) for entry in entries))
    _require(all(a != b for a, b in pairs), "a CNOT needs two wires")
    return pairs


def _indices(values: Any, stop: int) -> tuple[int, ...]:
    _require(all(type(v) is int and 0 <= v < stop for v in values), "an index is out of range")
    return tuple(values)


def _floats(values: Any, count: int) -> Floats:
    array = np.array(values, dtype=float)
    _require(array.shape == (count,) and np.isfinite(array).all(), f"{count} numbers are expected")
    return array


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
