"""Choose a few of a test's cases, such that any two entries of different lists meet in one."""

import itertools
import random


def pairs_of(case):
    """What a case covers: each of its entries, and each two of them."""
    return set(itertools.combinations_with_replacement(enumerate(case), 2))


def cover(cases, seed):
    """The indices of cases, each a tuple with an entry of each list, that hold all the pairs.

    It takes the case with the most missing pairs until none is left. The seed alone breaks ties,
    so every process makes the same choice, and no list's first entry is favoured.
    """
    pairs = [pairs_of(case) for case in cases]
    order = random.Random(seed).sample(range(len(cases)), len(cases))
    missing, chosen = set().union(*pairs), set()
    while missing:
        best = max(order, key=lambda index: len(pairs[index] & missing))
        missing -= pairs[best]
        chosen.add(best)
    return chosen


def entries_of(item):
    """The entry that a pytest item takes from each of its lists and parametrised fixtures."""
    values, entries = dict(item.callspec.params), []
    for mark in item.iter_markers("parametrize"):
        names = mark.args[0]
        names = names.replace(",", " ").split() if isinstance(names, str) else names
        entries.append(tuple(id(values.pop(name)) for name in names))
    return (*entries, *map(id, values.values()))


def left_out(items):
    """The pytest items that the covers of their tests do without."""
    tests = {}
    for item in items:
        if hasattr(item, "callspec"):
            tests.setdefault((item.parent, item.originalname), []).append(item)
    for (_, name), group in tests.items():
        cases = [entries_of(item) for item in group]
        if len(cases[0]) > 2:  # with two lists, each case is a pair of its own
            chosen = cover(cases, name)
            yield from (item for index, item in enumerate(group) if index not in chosen)
