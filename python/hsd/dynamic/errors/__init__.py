"""Error structures, one class to a choice of ``errors=``, and the integrators that give their probabilities.

`structure` says what a structure supplies. `components`, `moving`, `mass_points` and `correlated` hold the structures.
`model_errors` puts a structure together with free variances and the outcome's units. `integrators` chooses the accuracy
of its probabilities. Of the rest of `hsd.dynamic`, this package imports only `outcomes` and `sequences`.
"""
