"""The SBM whose pairs or labels depend on each other: with reciprocity, with node covariates, or over time.

Its parameters are not conjugate, so they form one vector, which CAVI moves by L-BFGS and Gibbs sampling by HMC.
`dyads` lists what must be visited, `likelihood` sums over that, and `visits` updates each node's labels.
"""
