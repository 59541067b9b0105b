"""What is observed of the latent index: one class for each kind of outcome.

It imports nothing else of the family.
"""
