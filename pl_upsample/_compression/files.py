"""A plan's attributes as plain data for a file, and back. docs/compression.md has the format.

This is the envelope. Each kind of part writes and reads its own record.
"""

from typing import Any

import numpy as np

from .._base.json_file import Format
from .._circuits.gates import ROTATIONS, cnot_count
from .._circuits.layout import NAMED, Layout, gates_of
from .._grid import Grid, axes_of
from .batches.part import SharedPart
from .file_checks import Record, read_floats, read_indices, require
from .methods import METHODS
from .parts import Part

PLAN_FILE = Format("pl_upsample.CompressionPlan", version=2)


def record_of(plan: Any) -> Record:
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
        "parts": [{"kind": part.kind, **part.record()} for part in plan._parts],
        "shared": plan._shared and plan._shared.record(),
        "amplitudes": plan._of_amplitudes,
        "wires": plan.wires,
    }


def attributes_of(record: Any) -> dict[str, Any]:
    """The attributes of the plan that a record stands for."""
    grid = record["grid"]
    grid = _grid(grid) if isinstance(grid, dict) else tuple(map(_grid, grid))
    kinds = {method.part.kind: method.part for method in METHODS}
    parts = tuple(kinds[each["kind"]].from_record(each) for each in record["parts"])
    qubits = [axis.n_qubits for axis in axes_of(grid)]
    shared = SharedPart.from_record(record["shared"]) if record.get("shared") else None
    filled = [n for part in parts for n in part.qubits] + list(shared.qubits if shared else ())
    require(filled == qubits and not (shared and parts), "the parts do not fill the grid")
    wires = tuple(record.get("wires", range(sum(qubits))))  # version 1 has none
    numbered = all(type(wire) is int for wire in wires)
    require(numbered and len(set(wires)) == len(wires) == sum(qubits), "a qubit has no wire")
    layout = _layout(record["gates"], sum(qubits))
    gates = gates_of(layout)
    rotations, rows = sum(gate.name in ROTATIONS for gate in gates), record["angles"]
    if shared and isinstance(rows[0], list):
        angles = np.array([read_floats(row, rotations) for row in rows])
    else:
        angles = read_floats(rows, rotations)
    angles.flags.writeable = False
    count = sum(map(_angle_count, parts)) + any(part.phases for part in parts)
    if shared:
        count = sum(gate.slot is not None for gate in shared.circuit())
    slots = np.array(read_indices(record["slots"], count), np.int32)
    require(len(slots) == rotations, "there must be a slot for each angle")
    return {
        "_parts": parts,
        "_shared": shared,
        "_of_amplitudes": bool(record.get("amplitudes")),
        "wires": wires,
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
    gates: list[tuple[Any, ...]] = [*part.gates, *part.phase_gates]
    return sum(len(gate) == 1 or "RZ" in gate for gate in gates)


def _grid_record(grid: Grid) -> Record:
    return {
        **{name: getattr(grid, name) for name in ("n_qubits", "tails", "log", "sampling")},
        **{name: float(getattr(grid, name)) for name in ("center", "width", "zeta")},
        "ends": None if grid._ends is None else [float(end) for end in grid._ends],
    }


def _grid(record: Any) -> Grid:
    grid = Grid(**{name: value for name, value in record.items() if name != "ends"})
    return grid._replace(_ends=record["ends"] and tuple(read_floats(record["ends"], 2)))


def _layout(entries: Any, n_qubits: int) -> Layout:
    for entry in entries:
        named = entry[-1] in NAMED
        wires = read_indices(entry[:-1] if named else entry, n_qubits)
        require(len(set(wires)) == len(wires) in (1, 2 - named), f"{entry} is no gate")
    return tuple(map(tuple, entries))
