"""Array kernels that the models share."""
