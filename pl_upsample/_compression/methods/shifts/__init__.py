"""Compress a normal, or another linear mix of independent noises, at any correlation.

Given the earlier variables, a variable's amplitudes are a fixed shape h, moved by a shift s that is
linear in them. On N points u, with the shape's Fourier coefficients c,

    h(u - s) = sum_nu c_nu exp(2 pi i nu (u - s) / N) / sqrt(N).

A smooth shape needs few frequencies nu, so the *spectrum* c fits on the variable's top wires. Both
nu and s are sums over bits, so the phase is a sum of *terms* in one bit of nu and one bit of a
parent. A Fourier transform then gives u. ``planning.py`` leads through the first four steps.

1. ``regression.py`` finds the shifts, and ``order.py`` the order in which to load the variables.
2. ``spectra.py`` finds each variable's band of frequencies. A table part loads its spectrum.
3. ``terms.py`` drops the terms that matter least, and lets the others make up for them.
4. ``check.py`` measures the circuit against the density itself.
5. ``site.py`` holds one variable's circuit, ``emission.py`` lists the gates, and ``part.py`` is
   the result. ``nearest.py`` lets a normal's plan follow other sources.
"""
