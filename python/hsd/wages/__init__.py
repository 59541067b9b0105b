"""Shadow prices, the selection model and Tobit (1974), on one censored normal likelihood.

It imports the shared layers, and no other family.
"""
