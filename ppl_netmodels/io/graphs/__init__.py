"""Graph formats: GML, GraphML, GEXF, Pajek, UCINET DL and Matrix Market."""

from .formats import read, recognise

__all__ = ["read", "recognise"]
