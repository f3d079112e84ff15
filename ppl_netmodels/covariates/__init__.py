"""From formulas and pair terms to arrays."""
