"""Write plan files of the present format version, with what they give. Stored ones never change."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from chips import gates_of

import pl_upsample as pu
from pl_upsample._compression.files import PLAN_FILE

FOLDER = Path(__file__).parent / "plan_files" / "1"
NOISES = pu.LogNormal(0, 0.5), pu.StudentT(8, 2, 1)


def chirp(x, shift):
    return jnp.exp(-((x - shift) ** 2) / 4 + 1j * (x + 0.1 * x**2))


# The source at a distance from the plan's own, the grid, and the options.
FILES = {
    "wired": (
        lambda t: pu.Normal(t, 1),
        pu.Grid(5, 0.0, 8.0),
        {"infidelity": 1e-3, "coupling": [(0, 2), (2, 1), (1, 4), (4, 3)]},
    ),
    "clifford": (
        lambda t: (pu.Normal(t, 1), pu.Binomial(3, 0.4 + t)),
        (pu.Grid(8, 0.0, 8.0), pu.Grid.integers(2)),
        {"infidelity": 1e-2, "minimize": "rotations"},
    ),
    "complex": (
        lambda t: pu.Wavefunction(chirp, t),
        pu.Grid.between(-5, 5, 4),
        {"infidelity": 1e-2},
    ),
    "train": (
        lambda t: pu.MultivariateNormal([t, 0, 0], [[1, 0.3 + t, 0], [0.3 + t, 1, t], [0, t, 1]]),
        (pu.Grid.between(-4, 4, 5),) * 3,
        {"infidelity": 2e-2},
    ),
    "network": (
        lambda t: (pu.Normal(t, 1), pu.Conditional(lambda z: pu.Normal(t + z / 2, 1), on=0)),
        (pu.Grid.between(-3, 3, 3),) * 2,
        {"infidelity": 1e-2},
    ),
    "walsh": (lambda t: pu.Laplace(t, 1), pu.Grid(12, 0.0, 16.0), {"infidelity": 1e-4}),
}
VERSIONS = {
    1: FILES,
    2: {
        "shifts": (
            lambda t: pu.Correlated(NOISES, [[1, 0], [0.9 + t, 0.5]], t),
            (pu.Grid.between(-2, 10, 7),) * 2,
            {"infidelity": 1e-3},
        ),
        "path": (
            lambda t: pu.MultivariateNormal(
                [t, 0, 0], np.minimum.outer([1, 3, 2 + t], [1, 3, 2 + t])
            ),
            (pu.Grid.between(-7, 7, 5),) * 3,
            {"infidelity": 1e-3, "trainable": False},
        ),
        "chip": (
            lambda t: pu.Amplitudes(np.sin(np.arange(12) + t).reshape(3, 4)),
            None,
            {"max_cnots": 4, "coupling": [(9, 2), (2, 7), (7, 4), (4, 5)]},
        ),
        "samples": (
            lambda t: pu.Amplitudes(np.cos(np.arange(24) ** 2 + t).reshape(3, 8), batched=True),
            None,
            {"max_cnots": 2},
        ),
    },
}


def listed(plan):
    return [[g.name, g.wires.tolist(), *np.array(g.data).tolist()] for g in gates_of(plan)]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder, lines = FOLDER.with_name(str(PLAN_FILE.version)), []
    folder.mkdir(parents=True)
    for name, (source, grid, options) in VERSIONS[PLAN_FILE.version].items():
        plan = pu.compress(source(0.0), grid, **options)
        plan.save(folder / f"{name}.json")
        outcome = {
            "gates": listed(plan),
            "wires": plan.wires,
            "figures": [plan.cnots, plan.depth, plan.infidelity, plan.estimated],
            "nearby": plan.angles_for(source(0.02)).tolist(),
        }
        lines.append(f"{json.dumps(name)}: {json.dumps(outcome)}")
    (folder / "outcomes.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
