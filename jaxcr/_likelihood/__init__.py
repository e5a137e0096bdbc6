"""Objectives: what an estimator maximises."""
