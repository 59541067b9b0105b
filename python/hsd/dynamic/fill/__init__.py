"""The regressors of unseen periods under fill="predict", and the variance that their errors add.

`process` predicts one regressor from a person's other rows. `series` says which values of the data are predicted, and
`factors` how the formula's factors follow from those. `predictions` joins them for a model, which `learn` makes from
its sample, and `variance` is what the likelihood needs of their errors.

Of the family it imports only `history`.
"""
