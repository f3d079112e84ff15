"""Graph formats: GML, GraphML, GEXF, Pajek, UCINET DL, Matrix Market and SIF."""

from .formats import read, recognise

__all__ = ["read", "recognise"]
