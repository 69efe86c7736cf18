"""Goals, estimators, marking, refinement and rebalancing."""
