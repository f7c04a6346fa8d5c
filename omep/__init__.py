"""Optimal meter placement for distribution grids."""
