"""Exact gradients from two circuits for each parameter of a distribution.

Follow ``jax.grad(circuit)(0.3)``, where ``circuit(mu)`` loads ``Normal(mu, 1)`` and measures Z:

1. ``qnode.py`` calls the quantum function with recipes on, so the loader keeps the program from mu
   to its log-weights. The QNode's transforms then run as usual.
2. ``selection.py`` finds that the loader is on fresh wires and that the measurement is linear.
3. ``rule.py`` replaces the loader by a ``SignedStatePrep`` (``signed.py``), and runs the tape as a
   ``jax.custom_jvp`` of mu. Only JAX knows whether a gradient is wanted, even under jit. It is, so
   the rule differentiates the recipe: the slope of the log-weights is x - mu.
4. ``circuits.py`` leaves JAX, by a callback if the values are traced. With psi the amplitudes, d
   their derivative and r = |d| (here 1/2), it runs psi, (psi + d/r) / sqrt(2) and
   (psi - d/r) / sqrt(2). The slope of the result is r times the difference of the last two.
5. Back in ``rule.py``, that slope times mu's tangent is the result's tangent. If other gates are
   trained too, ``other_gates.py`` adds their share, by the QNode's own method.

>>> grid = pu.Grid(6, 0.0, 12.0)
>>> psi = np.sqrt(pu.probabilities(pu.Normal(0.3, 1), grid))
>>> d, z = psi * (grid.points - 0.3) / 2, np.repeat([1, -1], 32)
>>> r = np.linalg.norm(d)
>>> by_hand = r * (z @ (psi + d / r) ** 2 / 2 - z @ (psi - d / r) ** 2 / 2)
>>> @pu.state_shift
... @qp.qnode(qp.device("lightning.qubit", wires=6))
... def circuit(mu):
...     pu.DistributionStatePrep(pu.Normal(mu, 1), grid, range(6))
...     return qp.expval(qp.Z(0))
>>> print(f"{r:.4f} {by_hand:.4f} {jax.grad(circuit)(0.3):.4f}")
0.5000 -0.7393 -0.7393
"""
