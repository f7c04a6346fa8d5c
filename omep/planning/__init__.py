"""Studies: from a grid and its settings to plans, fronts and comparisons, as typed results."""
