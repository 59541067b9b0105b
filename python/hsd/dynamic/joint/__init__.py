"""Two equations with correlated errors: spillover, selection and treatment, in panels and cross-sections.

Each equation alone is a dynamic probit, ordered probit or Tobit, which is called its *margin* here. The margins share
their rows. The joint model adds the correlations of their errors, and of their person effects.
"""
