"""Gibbs sampling with degree correction, which never visits every pair."""
