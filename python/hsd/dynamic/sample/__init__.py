"""From a user's arguments to the equations, and to the rows and regressors of the likelihood.

Of the family it imports the folders of the choices: `initial`, `errors`, `history` and `outcomes`.
"""
