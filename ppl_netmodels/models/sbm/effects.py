"""Degree correction in CAVI: a node's effect θ_i, its activity or its popularity, multiplies its Poisson rates.

Under q it depends on the node's label: q(θ_i | z_i = k) = Gamma(a + d_i, r_ik), for the prior Gamma(a, b) and the
degree d_i. A node can then change group freely, which it could not with an effect tuned to its old group.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from ...inference.factors import Gamma, Posterior
from ...inference.layout import Modes
from ...numerics.precision import Held

#: Each node's a, b and d. Without degree correction there is no direction.
Effects = Float[Held, "direction 3 node"]


def constant_of(effects: Effects) -> float:
    """Returns Σ_i log Γ(a + d_i) − log Γ(a) + a log b: the terms of the bound that no update changes."""
    shape, rate, degree = effects.swapaxes(0, 1)
    return float((gammaln(shape + degree) - gammaln(shape) + shape * np.log(rate)).sum())


def effect_factors(
    modes: Modes, effects: Effects, moments: Float[np.ndarray, "3 direction node"]
) -> Posterior:
    """Returns a Gamma for each effect, apart from the label, with the relative spread of the mixture over labels.

    `moments` has the means, over a node's labels, of 1 / E[θ_i | z_i], of E[θ_i | z_i] and of its square. The Gamma's
    mean is the harmonic one, at which the node expects its own degree. The plain mean would follow the quietest group
    that the node may be in, and give it far too many links in any other.
    """
    if not len(effects):
        return {}
    inverse, mean, square = moments
    variance = square * (1 + 1 / (effects[:, 0] + effects[:, 2])) - mean**2
    shapes, rates = modes.effects_apart(mean**2 / variance), modes.effects_apart(mean**2 / variance * inverse)
    return {name: Gamma(shapes[name], rates[name]) for name in shapes}


def best_factor(power: Held, up: Held, costs: Held) -> Held:
    """Returns for each group the c that maximises power · log c − up · c − costs / c.

    The likelihood is the same whatever factor moves between a group's block rates and its nodes' effects, so plain
    sweeps would creep towards the best for hundreds of steps.
    """
    xp, up = power.__array_namespace__(), up + 1e-12
    root = xp.sqrt(power**2 + 4 * up * costs)
    return xp.where(power > 0, (power + root) / (2 * up), 2 * costs / (root + xp.abs(power)))
