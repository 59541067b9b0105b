"""Skill prices (Madansky): 2SLS, GMM and maximum likelihood on a wage panel, and tests of equal prices.

It imports the shared layers, and no other family.
"""
