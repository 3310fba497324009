"""Monte Carlo drivers, estimators, executors and the result store."""
