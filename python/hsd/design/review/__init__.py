"""The review of a sample: the one place that looks for what survey files hide in the variables that a model uses.

It changes no value. Each finding is a `DataWarning` that names the column and the values, and gives a line of code that
mends them. Findings are given when a model is built, and the model repeats them under its summary.

| Step | Looks at | For |
|---|---|---|
| `review_panel` | ids and times, first, since they decide which rows can be used | `ids`, `repeats`, `times` |
| `review_variables` | outcomes and regressors, in the rows that use them | `codes`, `non_answers`, `labels`, `order` |
| `review_limits` | a censored outcome beside its limits | `limits` |
| `review_ids` | another column of groups, such as clusters | `ids` |

A check must be silent on clean data. `bench/false_alarms.py` counts the exceptions in public data sets.
"""

from hsd.design.review.repeats import require_repeated_people
from hsd.design.review.steps import review_ids, review_limits, review_panel, review_variables
from hsd.design.review.uses import Role, Use

__all__ = ["Role", "Use", "require_repeated_people", "review_ids", "review_limits", "review_panel", "review_variables"]
