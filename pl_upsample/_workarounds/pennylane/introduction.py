"""Everything that this package changes in PennyLane 0.45, beyond subclassing its classes.

Importing the package only adds each template to two public registries: its decomposition rule
(``qp.add_decomps``) and its ``bind_new_parameters``. The rest waits until a template is made:

- ``operators.replace_functions``, once: two private functions get a case for our templates.
- ``default_qubit.unwrap_templates``, once: so do the kernels for ``Adjoint`` and ``Controlled``.
- ``operators.list_by_name`` and ``default_qubit.register``, for that template alone: it joins the
  lists that PennyLane keeps of its own templates.

Those lists hold names, so waiting also spares a user's own operation that has the name of a
template which the program never makes.
"""

import threading

from pennylane.operation import Operator

from . import default_qubit, operators

_introduced: set[type] = set()
_lock = threading.Lock()


def introduce(template: type[Operator]) -> None:
    """Make PennyLane ready for a template. Only the first call for each does anything."""
    if template in _introduced:
        return
    with _lock:
        if not _introduced:
            operators.replace_functions()
            default_qubit.unwrap_templates()
        if template not in _introduced:
            operators.list_by_name(template)
            default_qubit.register(template)
            _introduced.add(template)
