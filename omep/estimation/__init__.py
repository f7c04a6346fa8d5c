"""Real state estimators, and the Monte Carlo simulation that sets them against the predicted accuracy.

Everything here works on batches. The last axis of an array counts the runs: the cases that are solved side by side.
"""
