"""Climbing a likelihood: parameters and their links, Newton and BFGS, boundaries, and several maxima.

It knows only the `Likelihood` protocol, and imports no other layer.
"""
