"""The copula MMSB. Sections and equations are those of Fan, Cao and Xu (2013).

Read these first:

- `program` is the generative model of section 2.2, with the indicators summed out by equation (5).
- `samplers` has the published Gibbs samplers: that of section 3.1.1 keeps π, and that of 3.1.2 uses equation (8).

`model` joins them into the class `CopulaMMSB`. `subgroups` reads which pairs share a θ, `orders` finds the order of
the groups, and `placing` places new nodes. The copulas themselves are in `numerics.copulas`.
"""

from .model import CopulaMMSB
from .program import copula_mmsb

__all__ = ["CopulaMMSB", "copula_mmsb"]
