"""The likelihood on a sample, its starting points, and the estimator that puts them together.

Of the family it imports `sample` and what that does.
"""
