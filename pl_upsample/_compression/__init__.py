"""Approximate loaders with few CNOTs. Nothing here imports PennyLane.

``compress.py`` splits what is loaded into independent sources. For each, one of ``methods`` meets a
``Request`` with a ``Part``, often by the search in ``optimise``. ``plan.py`` joins the parts into a
circuit for a ``Machine``, and ``files.py`` saves it.
"""
