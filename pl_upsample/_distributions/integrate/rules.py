"""The one quadrature rule."""

from numpy.polynomial.legendre import leggauss

from ..._base.arrays import Floats


def gauss(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes r in [-1, 1], and weights w that sum to 1.

    The mean of f within h of x is sum w f(x + h r), exactly for polynomials of degree 2 order - 1.
    """
    nodes, weights = leggauss(order)
    return nodes, weights / 2
