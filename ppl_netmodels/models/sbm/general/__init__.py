"""The SBM on rows × columns × layers, for any regression family and pair covariates.

Its sums are SciPy's, so nothing is compiled for a number of groups, and the search can try many.
"""
