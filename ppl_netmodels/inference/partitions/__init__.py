"""The search for a block model's groups and their number: merges, splits and node moves on one integrated score."""
