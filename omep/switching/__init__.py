"""Searches among the switching states of a grid: for the least losses, and for the most load after a fault."""
