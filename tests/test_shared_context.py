import jax
import shared_context


def lowered_in_one_context():
    first, second = (jax.jit(lambda x, n=n: x**n).lower(1.0).compiler_ir() for n in (2, 3))
    return first.context is second.context


def test_sharing_takes_effect_and_is_still_needed(monkeypatch):
    assert lowered_in_one_context()
    monkeypatch.setattr(shared_context.mlir, "make_ir_context", shared_context.new_context)
    assert not lowered_in_one_context()
