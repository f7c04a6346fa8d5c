"""Searches for placements. They see candidates, costs and an evaluator, and know no physics."""
