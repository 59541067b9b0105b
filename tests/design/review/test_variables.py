"""The review of outcomes and regressors, in every model: what it finds, where it looks, and that its advice works."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hsd
from every_family import FAMILIES, SELECTION, TOBIT, assert_same_fit, each, sample
from findings import findings_of, mended, the_finding, through_stata
from hsd.initial import Heckman, Orme, Presample, Wooldridge

PANEL = {"entity": "id", "time": "year"}
DATA = sample().assign(
    partner=lambda data: (data.w > 0) * 1,
    school=lambda data: (12 + 2 * data.w).round(),
    health=lambda data: 1 + np.searchsorted([0, 0.8, 1.6, 2.4], data.offered),
    life=lambda data: np.searchsorted(np.linspace(-0.5, 3, 10), data.offered),
)
IS_LOST = DATA.index % 17 == 3


def coded(column, code, rows=IS_LOST):
    return DATA.assign(**{column: DATA[column].mask(rows, code)})


def ordered(data, formula="health ~ x", **options):
    return hsd.DynamicOrderedProbit(formula, data, **PANEL, **options)


# Codes and labels for no answer


@each(FAMILIES)
def test_a_code_in_a_regressor_is_named_and_mended(family):
    data = coded("partner", -9)
    finding = the_finding(lambda: family.model(data, "x + partner"))
    assert finding.startswith(f"In partner, -9 is taken as a number ({IS_LOST.sum()} rows), though the other values")
    assert mended(data, finding).partner.equals(coded("partner", np.nan).partner)


@each(FAMILIES)
@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
def test_the_summary_repeats_a_finding(family):
    summary = str(family.fit(coded("partner", -9), "x + partner").summary())
    assert "In partner, -9 is taken" in " ".join(summary.split())


@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
def test_no_value_changes_and_none_but_the_code_is_saved(tmp_path):
    data = coded("partner", -9)
    fit = TOBIT.fit(data, "partner")
    assert_allclose(fit.llf, TOBIT.fit(data.assign(partner=data.partner + 100), "partner").llf)
    fit.save(tmp_path / "fit.json")
    saved = json.dumps(json.loads((tmp_path / "fit.json").read_text()))
    assert "-9 is taken" in saved and "other values run" not in saved


@each(FAMILIES)
def test_a_code_in_a_dropped_row_is_no_finding(family):
    data = coded("partner", -9).assign(x=DATA.x.mask(IS_LOST))
    assert findings_of(lambda: family.model(data, "x + partner")) == []


def test_nor_is_one_in_the_wage_equation_of_somebody_who_does_not_work():
    data = coded("partner", -8, DATA.works == 0).fillna({"wage": -8})
    assert findings_of(lambda: hsd.HeckmanSelection("wage ~ partner", "works ~ x + z", data)) == []
    assert "In partner, -8" in the_finding(lambda: SELECTION.model(data, "partner"))


@pytest.mark.parametrize(
    "build",
    [
        lambda data: hsd.HeckmanSelection("school ~ x", "works ~ x + z", data),
        lambda data: hsd.ShadowPrice("school ~ x + w", "x + z", "hours", data),
        lambda data: hsd.Tobit("school ~ x", data, left=None),
        lambda data: hsd.DynamicTobit("school ~ x", data, left=None, **PANEL),
        lambda data: hsd.SkillPrices("school ~ x", data, **PANEL),
        lambda data: hsd.DynamicProbit("I(school > 12) ~ x", data, **PANEL),
        lambda data: hsd.LinearProbability("I(school > 12) ~ x", data, **PANEL),
        lambda data: hsd.transitions(data, "school", **PANEL),
    ],
)
def test_a_code_in_an_outcome_is_named(build):
    assert the_finding(lambda: build(coded("school", -1))).startswith("In school, -1 is taken as a number")


@pytest.mark.parametrize(
    ("terms", "initial", "years_read"),
    [
        ("partner", Heckman("x"), [1981, 1982, 1983, 1984]),
        ("x", Heckman("partner"), [1980]),
        ("x", Orme("partner"), [1980]),
        ("x", Wooldridge(first="partner"), [1980]),
        ("x", Wooldridge(history="partner"), [1981, 1982, 1983, 1984]),
        ("x", Wooldridge(means="partner", first="partner"), [1980, 1981, 1982, 1983, 1984]),
        ("x", Presample("partner ~ z"), [1980]),
        ("lag(partner)", "exogenous", [1980, 1981, 1982, 1983]),
        ("first(partner)", Heckman("x"), [1980]),
        ("mean(partner)", Heckman("x"), [1980, 1981, 1982, 1983, 1984]),
        ("x:I(partner > 0)", "exogenous", [1981, 1982, 1983, 1984]),
    ],
)
def test_a_code_is_named_in_just_the_rows_that_a_dynamic_model_reads(terms, initial, years_read):
    def is_found(year):
        data = coded("partner", -9, (DATA.year == year) & (DATA.id < 10))
        formula = f"works ~ lag(works) + {terms}"
        return any(findings_of(lambda: hsd.DynamicProbit(formula, data, initial=initial, **PANEL)))

    assert list(filter(is_found, range(1980, 1985))) == years_read


def test_a_formula_that_singles_out_the_code_has_dealt_with_it():
    assert findings_of(lambda: TOBIT.model(coded("partner", -9), "partner + I(partner == -9)")) == []


@pytest.mark.parametrize("terms", ["health + I(health**2 / 9)", "I(health - 9)", "bs(health, df=4) + I(x == 9)"])
def test_the_same_number_in_another_role_has_not(terms):
    assert "In health, 9" in findings_of(lambda: TOBIT.model(coded("health", 9), terms))[0]


@pytest.mark.parametrize("terms", ["C(lag(health))", "lag(health) + I(lag(health) == 9)"])
def test_a_lag_is_judged_by_how_the_formula_uses_it(terms):
    assert findings_of(lambda: hsd.DynamicProbit(f"works ~ {terms}", coded("health", 9), **PANEL)) == []


@pytest.mark.parametrize("term", ["group", "C(group)", "C(group, contr.treatment)", "lag(group)"])
@pytest.mark.parametrize("label", ["Refused", "no answer"])
def test_the_way_to_keep_a_category_ends_the_warning(term, label):
    def findings_with(terms):
        return findings_of(lambda: hsd.DynamicProbit(f"works ~ {terms}", coded("group", label), **PANEL))

    findings = findings_with(term)
    assert len(findings) == (label == "Refused" or "C(" not in term)
    for finding in findings:
        assert findings_with(finding.partition("as a category, write ")[2].rstrip(".")) == []


def test_a_code_among_dummies_is_named_only_as_their_base():
    assert "the base of the dummies" in the_finding(lambda: TOBIT.model(coded("health", -9), "C(health)"))
    assert findings_of(lambda: TOBIT.model(coded("health", -9), "C(health, contr.treatment(1))")) == []
    assert findings_of(lambda: TOBIT.model(coded("health", 99), "C(health)")) == []


@pytest.mark.parametrize(
    ("code", "label"),
    [(8, "Don't know"), (9, "NA; refused"), (-1, "[-1] keine Angabe"), (-8, "inapplicable"), (-3, "[-3] unplausibel")],
)
def test_a_label_for_no_answer_in_an_ordered_outcome_is_named_and_mended(code, label):
    labels = {level: f"[{level}] {word}" for level, word in enumerate(["poor", "fair", "so-so", "good", "fine"], 1)}
    data = through_stata(coded("health", code), health=labels | {code: label})
    finding = the_finding(lambda: ordered(data))
    assert finding.startswith(f"In health, {label!r} is ranked as a level of the outcome")
    assert_same_fit(ordered(mended(data, finding)).fit(), ordered(coded("health", np.nan)).fit())


@pytest.mark.parametrize(
    "labels",
    [
        ["DE", "DK", "FR"],
        ["no", "not known to police", "missing a limb"],
        ["0 kids", "1 kid", "9 or more"],
        ["does not apply", "applies in part", "applies fully"],
    ],
)
def test_other_words_are_left_alone(labels):
    data = DATA.assign(group=DATA.group.map(dict(zip(["east", "north", "west"], labels, strict=True))))
    assert findings_of(lambda: TOBIT.model(data)) == []


# Stata's labelled numbers


@each(FAMILIES)
def test_numbers_with_an_unused_label_do_not_become_dummies_in_silence(family):
    data = through_stata(DATA.assign(school=DATA.health + 8), school={99: "no answer"})
    finding = the_finding(lambda: family.model(data, "x + school"))
    assert "convert_categoricals=False" in finding and "C(school)" in finding
    assert mended(data, finding).school.equals(DATA.health.rename("school") + 8.0)
    assert findings_of(lambda: family.model(data, "x + C(school)")) == []


def test_nor_does_their_lag():
    data = through_stata(DATA, health={99: "no answer"})
    finding = the_finding(lambda: hsd.DynamicProbit("works ~ lag(health)", data, **PANEL))
    assert "data['health'].astype(float)" in finding and "C(lag(health))" in finding


def test_categories_that_the_user_made_of_numbers_pass():
    assert findings_of(lambda: TOBIT.model(DATA.astype({"year": "category"}), "year")) == []


@pytest.mark.parametrize("initial", [Heckman(), Wooldridge(), Orme()])
@pytest.mark.parametrize("labels", [{0: "not at all", 10: "fully"}, {99: "no answer"}])
def test_a_scale_labelled_at_its_ends_has_lags_and_first_values(initial, labels):
    labelled, plain = (
        ordered(data, "life ~ lag(life) + x", initial=initial).fit()
        for data in (through_stata(DATA, life=labels), DATA)
    )
    assert_same_fit(labelled, plain)
    assert labelled.simulate(seed=0).life.nunique() == 11


def test_as_a_regressor_it_is_still_refused_with_its_cause():
    with pytest.raises(hsd.InputError, match=r"life has .*'fully'.*convert_categoricals=False"):
        hsd.DynamicProbit("works ~ lag(life)", through_stata(DATA, life={0: "not at all", 10: "fully"}), **PANEL)


# The order of labels


@pytest.mark.parametrize("pattern", ["{}", "level {}", "{} of 10"])
def test_numbers_in_alphabetical_order_are_named_and_mended(pattern):
    data = DATA.assign(life=pd.Categorical(DATA.life.map(pattern.format), ordered=True))
    finding = the_finding(lambda: ordered(data, "life ~ x"))
    assert "not that of their numbers" in finding
    assert_same_fit(ordered(mended(data, finding), "life ~ x").fit(), ordered(DATA, "life ~ x").fit())


@pytest.mark.parametrize(
    ("labels", "is_named"),
    [
        (["excellent", "fair", "good", "poor", "very good"], True),
        (["0-9", "10-49", "100+", "50-74", "75-99"], True),
        (["-1", "-2", "0", "1", "2"], True),
        (["poor", "fair", "good", "very good", "excellent"], False),
        (["A", "B", "C", "D", "E"], False),
        (["5", "4", "3", "2", "1"], False),
        (["never", "2 a year", "1 a month", "3 a week", "daily"], False),
        (["under 1,000", "1,000-1,999", "2,000-9,999", "10,000-19,999", "20,000+"], False),
    ],
)
def test_which_orders_are_doubted(labels, is_named):
    data = DATA.assign(health=pd.Categorical.from_codes(DATA.health - 1, labels, ordered=True))
    assert len(findings_of(lambda: ordered(data))) == is_named


# Spaces


@each(FAMILIES)
@pytest.mark.parametrize("term", ["group", "C(group)"])
def test_categories_that_differ_by_spaces_are_named_and_mended(family, term):
    data = DATA.assign(group=DATA.group.mask(DATA.id % 2 == 0, DATA.group + " "))
    finding = the_finding(lambda: family.model(data, f"x + {term}"))
    assert "3 values in several spellings" in finding and "'east' and 'east '" in finding
    assert mended(data, finding).group.tolist() == DATA.group.tolist()
