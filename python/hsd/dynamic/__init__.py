"""The dynamic panel models of Heckman (1981), which tell heterogeneity from state dependence.

The modules here are the public models and their results. Below them is a folder for each step of a fit and for each
choice that a user makes. From the top: `after` beside `fitting`, then `sample`, `initial` beside `fill`, `errors`
beside `history`, and `outcomes`. The package imports the shared layers, and no other family of models.
"""
