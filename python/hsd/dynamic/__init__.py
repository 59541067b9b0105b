"""Heterogeneity and state dependence (1981): the public models and results, above a folder for each step and choice.

It imports the shared layers, and no other family. From the top: `after`, `fitting`, `sample`, `initial`, then `errors`
beside `history`, and `outcomes`.
"""
