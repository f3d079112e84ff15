"""What all models share: the base class, requests to fit, restarts and simulation."""
