"""The cheapest curtailment that keeps the limits, with margins for what the estimator does not know."""
