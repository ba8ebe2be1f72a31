"""Compress many variables as a tensor train, with one site and one small circuit for each.

The amplitudes are a matrix product state, psi(x_0, x_1, ...) = A_0[x_0] A_1[x_1] ... Each tensor A
is a *carriage* of the train, and has the axes (incoming bond, x, outgoing bond). A site's circuit
is a table part, with a core and links. ``planning.py`` leads through the first five steps.

1. ``reading.py`` gives the density at chosen points, and ``samples.py`` finds likely ones.
2. ``cross.py`` builds the carriages from the density on lines through those points.
3. ``carriages.py`` makes each an isometry, and ``bonds.py`` gives each bond its qubits.
4. ``sites.py`` poses each isometry to ``site_search.py``. The outgoing bond rides on the first
   wires of the next variable, so there are no work wires.
5. ``check.py`` measures the circuit against the density itself.
6. ``part.py`` is the result, and ``sweeps.py`` moves its angles with the density, in JAX.

``foresight.py`` says beforehand whether a train could beat a circuit that is already at hand.
"""
