"""Ways to judge a fit, written once for every model."""
