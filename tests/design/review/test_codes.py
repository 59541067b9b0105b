"""Which numbers count as codes for no answer. The patterns are those of the surveys' own codebooks."""

import numpy as np
import pytest

from hsd.design.review.codes import are_codes, has_codes

RNG = np.random.default_rng(0)
ROWS = 3000

DUMMY = RNG.integers(0, 2, ROWS)
YES_OR_NO = RNG.integers(1, 3, ROWS)
HEALTH = RNG.integers(1, 6, ROWS)
SATISFACTION = RNG.binomial(10, 0.7, ROWS) * (RNG.random(ROWS) > 0.01)
SATISFACTION[:11] = np.arange(11)
OPINION = RNG.integers(-2, 3, ROWS)
CHILDREN = RNG.poisson(1.2, ROWS)
SCHOOLING = RNG.integers(0, 18, ROWS)
AGE = RNG.integers(18, 65, ROWS)
INCOME = np.round(RNG.lognormal(7, 1, ROWS)) * (RNG.random(ROWS) > 0.2)
LOG_WAGE = RNG.normal(2.5, 0.5, ROWS)
SCORE = RNG.normal(size=ROWS)


def codes_in(column):
    values, counts = np.unique(column, return_counts=True)
    codes = values[are_codes(values.astype(float), counts)].tolist()
    assert has_codes(column) == bool(codes)
    return codes


@pytest.mark.parametrize(
    ("answers", "codes"),
    [
        (DUMMY, [-9]),
        (DUMMY, [-9, -8, -2, -1]),
        (DUMMY, [9]),
        (YES_OR_NO, [-1]),
        (YES_OR_NO, [-2, -1]),
        (YES_OR_NO, [8, 9]),
        (DUMMY, [-2, -1]),
        (DUMMY, [-9, -1]),
        (CHILDREN, [-2, -1]),
        (np.append(INCOME, 2), [-2]),
        (4 * DUMMY + 1, [8, 9]),
        (HEALTH, [-1]),
        (HEALTH, [-9, -8, -7, -2, -1]),
        (HEALTH, [-9, 9]),
        (SATISFACTION, [-1]),
        (SATISFACTION, [-5, -2, -1]),
        (SATISFACTION, [77, 88, 99]),
        (OPINION, [-9]),
        (CHILDREN, [-9, -8]),
        (SCHOOLING, [-5, -4]),
        (SCHOOLING, [98, 99]),
        (AGE, [-1]),
        (AGE, [999]),
        (INCOME, [-2, -1]),
        (INCOME, [9999998, 9999999]),
        (LOG_WAGE, [-1]),
        (SCORE, [-99]),
        (LOG_WAGE - 2, [-8, -5]),
        (np.arange(ROWS) < 40, [8, 9]),
        (AGE, [99]),
        (np.ones(ROWS), [-8]),
    ],
)
@pytest.mark.parametrize("rows_of_each", [8, 150])
def test_codes_beside_answers_are_found(answers, codes, rows_of_each):
    assert codes_in(np.append(answers, np.repeat(codes, rows_of_each))) == codes


@pytest.mark.parametrize(("answers", "code"), [(DUMMY, -9), (DUMMY[:40], -9), (INCOME, -1), (SCHOOLING, 99)])
def test_one_row_is_enough(answers, code):
    assert codes_in(np.append(answers, code)) == [code]


@pytest.mark.parametrize(("answers", "code"), [(SCHOOLING, 99), (HEALTH, 9), (HEALTH, -8)])
def test_a_code_may_be_in_most_rows(answers, code):
    assert codes_in(np.append(answers, [code] * 2 * ROWS)) == [code]


def test_a_heap_gives_away_a_code_that_runs_on_from_the_answers():
    assert codes_in(np.concatenate([SCHOOLING, [-1] * 10, [-2] * 900])) == [-2, -1]


@pytest.mark.parametrize(
    "column",
    [
        OPINION,
        2 * DUMMY - 1,
        RNG.integers(-1, 2, ROWS),
        RNG.choice([-2, -1, 1, 2], ROWS),
        RNG.choice([-3, -1, 1, 3, 5], ROWS),
        RNG.choice([-10, -5, 0, 5, 10, 15], ROWS),
        RNG.integers(-3, 8, ROWS),
        RNG.integers(-10, 10, ROWS),
        RNG.integers(-5, 0, ROWS),
        -DUMMY,
        AGE - 25,
        np.append(RNG.integers(-7, 7, ROWS), [0] * ROWS),
        np.append(RNG.integers(-7, 7, ROWS), [-1] * ROWS),
        np.repeat(np.arange(-6, 5), [1, 10, 40, 254, 790, 1499, 5688, 1657, 1071, 201, 21]),
        3 * DUMMY - 2,
        -CHILDREN,
        SCORE.clip(-2),
        RNG.choice([92, 95, 99], ROWS),
        RNG.integers(-2, 11, ROWS),
        RNG.integers(-12, 12, ROWS).clip(-5, 10),
        RNG.choice([70, 71, 72, 73, 77, 78, 80, 82, 83, 85, 87, 88], ROWS) - 77,
        RNG.choice([-2, -1, 0, 1, 2], ROWS, p=[0.02, 0.03, 0.15, 0.4, 0.4]),
        np.append(SCHOOLING, [-1] * 12 + [-2] * 2),
        RNG.geometric(0.3, ROWS) - 3,
        np.diff(CHILDREN),
        np.round(RNG.normal(15, 6, ROWS)).clip(-3),
        RNG.choice([4, 6, 8], ROWS),
        RNG.choice([1, 2, 4, 8], ROWS),
        RNG.integers(0, 10, ROWS),
        RNG.integers(0, 100, ROWS),
        RNG.integers(80, 99, ROWS),
        np.append(CHILDREN.clip(max=5), 9),
        np.append(AGE + 25, 99),
        np.round(RNG.normal(40, 15, ROWS)).clip(0, 99),
    ],
)
def test_real_numbers_are_left_alone(column):
    assert codes_in(column) == []
