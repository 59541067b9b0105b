"""Fitting a dynamic logit: its likelihood, its starts, and its estimator."""
