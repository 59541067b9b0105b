"""The likelihood of a dynamic model on its sample, its starting points, and the estimators that put them together.

`estimator` is the way in. Within the dynamic family, this folder imports only `sample` and the layers below that.
"""
