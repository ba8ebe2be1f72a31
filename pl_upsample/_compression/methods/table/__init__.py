"""Compress one part from its table of amplitudes, or from a sample of that.

``planning.py`` chooses how finely to sample. ``peeling.py`` takes off the low bits, which leaves
the *core*: a small dense state. ``cheapest.py`` compares circuits for it, which are searched
(``searched_core.py``) or Walsh circuits. ``part.py`` is the result.

Mirror symmetry is not used. Loading half of a symmetric table and reflecting it saves nothing in
``benchmarks/compressing.py``. Such a circuit could also prepare only symmetric states, which would
rule out a gradient in the mean.
"""
