"""From maxima to estimates: the `Estimator` protocol, covariances, tests, effects, profiles and resampling.

It imports `design` and `optimise`.
"""
