"""Plans many grids at once, each to its targets or all within one budget."""
