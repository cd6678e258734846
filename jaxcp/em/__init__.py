"""Expectation-maximisation: statistics, their expected log-likelihood, and climbing it."""
