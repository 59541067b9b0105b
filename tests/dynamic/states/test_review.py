"""What the review of a sample finds among a logit's states, and the errors of other models that point to the logit."""

import numpy as np
import pandas as pd
import pytest

import hsd
from findings import findings_of, mended, the_finding
from state_paths import PANEL, careers

IS_LOST = np.random.default_rng(0).random(len(careers())) < 0.04


def logit(data, **options):
    return hsd.DynamicLogit("s ~ lag(s) + x", data, errors="iid", **PANEL, **options)


def with_non_answer(value):
    """States that are numbered from 1, or words if the `value` is one, with that value in a few rows."""
    states = careers()["s"].astype(str) if isinstance(value, str) else careers()["s"].cat.codes + 1
    return careers().assign(s=states.mask(IS_LOST, value))


@pytest.mark.parametrize(
    ("value", "is_base"),
    [(-9, True), (-1, True), (9, False), (99, False), ("refused", False), ("NA", True), ("unknown", False)],
)
def test_no_answer_as_a_state_is_named_and_mended(value, is_base):
    data = with_non_answer(value)
    finding = the_finding(lambda: logit(data))
    assert finding.startswith(f"In s, {value!r} is taken as a state of its own")
    assert (f"measured against {value!r}" in finding) == is_base
    assert findings_of(lambda: logit(mended(data, finding))) == []


def test_a_code_is_named_whatever_the_base_and_the_summary_repeats_it():
    with pytest.warns(hsd.DataWarning, match=r"-9 is taken as a state of its own \("):
        model = logit(with_non_answer(-9), base=1)
    assert "In s, -9 is taken" in str(model.fit())


@pytest.mark.parametrize("states", [[1, 2, 3], range(8), range(1, 9), [-1, 0, 1], [10, 20, 30], ["FT", "PT", "DK"]])
def test_plain_states_raise_no_alarm(states):
    shares = np.linspace(3, 1, len(states))
    drawn = np.random.default_rng(1).choice(states, len(careers()), p=shares / shares.sum())
    assert findings_of(lambda: logit(careers().assign(s=drawn))) == []


@pytest.mark.parametrize("model", [hsd.DynamicProbit, hsd.LinearProbability, hsd.DynamicOrderedProbit])
def test_other_models_point_unordered_states_to_the_logit(model):
    with pytest.raises(hsd.InputError, match=r"use hsd\.DynamicLogit"):
        model("s ~ x", careers(), **PANEL)


def test_a_probit_points_to_the_logit_only_if_its_outcome_could_be_states():
    codes = careers()["s"].cat.codes
    for outcome, is_named in [
        (codes, True),
        (codes.replace(2, -9), False),
        (codes % 2 + 1, False),
        (careers()["x"], False),
    ]:
        with pytest.raises(hsd.InputError, match="values other than 0 and 1") as refusal:
            hsd.DynamicProbit("y ~ x", careers().assign(y=outcome), **PANEL)
        assert ("DynamicLogit" in str(refusal.value)) == is_named


def test_the_description_of_raw_data_takes_states_as_text():
    data = careers().astype({"s": str})
    counts = pd.crosstab(data.groupby("id")["s"].shift(), data["s"])
    text = hsd.transitions(data, "s", **PANEL).as_text()
    assert all(f"({count:,})" in text for count in counts.to_numpy().ravel())
