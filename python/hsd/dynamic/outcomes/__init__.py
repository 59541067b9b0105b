"""What is observed of the latent index: one class for each kind of outcome.

Of the family it imports only `sequences`.
"""
