"""The review of a sample: the one place that warns of what survey files hide in the variables that a model uses.

It changes no value. Each finding is a `DataWarning` that names the column, the values and the remedy, as a line of code
where one can mend it. The `steps` give their findings as warnings, and return them for a model's summary.

| Step | Looks at | With the checks in |
|---|---|---|
| `review_panel`, `review_weighted_waves` | ids and times, before rows are chosen | `ids`, `repeats`, `times` |
| `review_variables` | outcomes and regressors, in the rows that use them | `non_answers`, `labels`, `order` |
| `review_limits` | a censored outcome beside its limits | `limits` |
| `review_ids` | another column of groups, such as clusters | `ids` |

`codes` and `levels` tell those checks which values mean no answer. `require_repeated_people` is the error for a model
that cannot do with the warning of `repeats`.

A check must be silent on clean data. `bench/false_alarms.py` counts the exceptions in public data sets.
"""

from hsd.design.review.repeats import require_repeated_people
from hsd.design.review.steps import review_ids, review_limits, review_panel, review_variables, review_weighted_waves
from hsd.design.review.uses import Role, Use

__all__ = [
    "Role",
    "Use",
    "require_repeated_people",
    "review_ids",
    "review_limits",
    "review_panel",
    "review_variables",
    "review_weighted_waves",
]
