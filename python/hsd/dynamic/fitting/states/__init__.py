"""Fitting a dynamic logit: its likelihood, the search in polar coordinates, and its estimator."""
