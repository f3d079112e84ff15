"""Approximations to a pair's expected log-likelihood, y·E[η] − E[log(1 + exp η)], in NumPy or JAX.

η is a Gaussian linear term less the distance between two Gaussian positions.
"""

from typing import Any, NamedTuple

# Three-point Gauss-Hermite quadrature has nodes at 0 and ± this many sd, with weights 4/6 and 1/6.
_NODE = 3**0.5


class Predictor(NamedTuple):
    """`squared` is |E z_i − E z_j|², and `spread` is σ_i² + σ_j²."""

    linear: Any
    linear_variance: Any
    squared: Any
    spread: Any
    dimensions: int

    def moments(self) -> tuple[Any, Any]:
        """The mean and variance of η, with the distance's moments matched to those of its square."""
        square = self.squared + self.dimensions * self.spread
        variance = self.spread * (self.squared + self.dimensions * self.spread / 2) / square
        return self.linear - square.__array_namespace__().sqrt(
            square - variance
        ), self.linear_variance + variance


def quadrature(eta: Predictor) -> tuple[Any, Any]:
    """E[η] and E[log(1 + exp η)], for a Gaussian η with the right moments. It takes one logarithm."""
    xp, (mean, variance) = eta.squared.__array_namespace__(), eta.moments()
    # Beyond this the function is a straight line, and the product below would overflow.
    bounded = xp.minimum(mean, 50.0)
    centre, factor = xp.exp(bounded), xp.exp(xp.minimum(_NODE * xp.sqrt(variance), 100.0))
    return mean, xp.log((1 + centre * factor) * (1 + centre / factor) * (1 + centre) ** 4) / 6 + (
        mean - bounded
    )


def taylor(eta: Predictor) -> tuple[Any, Any]:
    """Equation (10) of Salter-Townshend and Murphy (2013). It is not a bound."""
    xp = eta.squared.__array_namespace__()
    mean = eta.linear - xp.sqrt(eta.squared + eta.dimensions * eta.spread)
    return mean, xp.logaddexp(0.0, mean + eta.linear_variance / 2)


def jaakkola_jordan(eta: Predictor) -> tuple[Any, Any]:
    """The bound of their appendix A at its tightest, with the variance of the distance that (A.5) drops."""
    mean, variance = eta.moments()
    half = (mean**2 + variance) ** 0.5 / 2
    return mean, mean / 2 + mean.__array_namespace__().logaddexp(half, -half)


def link_probability(eta: Predictor) -> Any:
    """E[1 / (1 + exp −η)], by the same quadrature."""
    xp, (mean, variance) = eta.squared.__array_namespace__(), eta.moments()
    chances = [xp.exp(-xp.logaddexp(0.0, -mean - node * variance**0.5)) for node in (-_NODE, 0, _NODE)]
    return (chances[0] + 4 * chances[1] + chances[2]) / 6
