"""Logits and probits with an intercept for each person, about whose distribution nothing is assumed.

Only *changers*, people who have an outcome of each kind, say anything of the coefficients. A *run* is a person's rows
in consecutive periods. The intercepts are either maximised person by person, or conditioned away.
"""
