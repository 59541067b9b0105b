"""From a user's arguments and data to the rows, the equations and the regressors of a dynamic model's likelihood.

Start at `read.read_sample`. Each of its steps has a module:

1. `specification` checks the arguments against each other.
2. `placing` sorts the rows by person and time, `rules` settles what a row needs for each role, and `rows` chooses the
   rows. `row_steps` has the steps that a fitted model takes on other data too.
3. `learning` learns each equation and its outcome from the chosen rows. The result is an `equations.Equations`.
4. `review` gathers the notes and the warnings.
5. `assembly` lays out the arrays on which the likelihood works, as a `sample.Sample`.
"""
