"""What a tensor train reads of a target. The method itself is in ``methods/mps``."""
