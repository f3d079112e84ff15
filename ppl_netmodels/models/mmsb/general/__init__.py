"""Mixed membership on rows × columns × layers, with or without pair covariates. `variant` is the way in."""
