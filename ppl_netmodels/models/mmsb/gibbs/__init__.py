"""Gibbs sampling of the MMSB and the MMESBM."""
