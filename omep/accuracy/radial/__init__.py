"""The evaluator for trees, whose cost is linear in the buses however many meters there are."""
