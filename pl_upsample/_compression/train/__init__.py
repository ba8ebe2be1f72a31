"""Compress many variables as a tensor train, with one site and one small circuit for each.

The amplitudes are a product of matrices, psi(x_0, x_1, ...) = A_0[x_0] A_1[x_1] ... A core A has
the axes (incoming bond, x, outgoing bond). ``planning.py`` leads through the first five steps.

1. ``source.py`` gives the density at chosen points, and ``samples.py`` finds some likely ones.
2. ``cross.py`` builds the cores from the density on lines through those points.
3. ``cores.py`` makes each core an isometry, and ``bonds.py`` gives each bond its qubits.
4. ``sites.py`` poses each isometry to ``site_search.py``. The outgoing bond rides on the first
   wires of the next variable, so there are no work wires.
5. ``check.py`` measures the circuit against the density itself.
6. ``part.py`` is the result, and ``following.py`` moves its angles with the density, in JAX.
"""
