"""What a model of your own is made of. The manual's "Adding a model" shows how."""

from .fitting.base import Model
from .inference.cavi import Ascent
from .inference.factors import Beta, Dirichlet, Gamma, Normal, Point
from .inference.program import Program
from .links import Bernoulli, LinkFamily, Poisson
from .links.pairwise import dense_links
from .results.interface import Variable, bilinear

__all__ = [
    "Ascent",
    "Bernoulli",
    "Beta",
    "Dirichlet",
    "Gamma",
    "LinkFamily",
    "Model",
    "Normal",
    "Point",
    "Poisson",
    "Program",
    "Variable",
    "bilinear",
    "dense_links",
]
