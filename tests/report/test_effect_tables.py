"""Effects in tables and figures, and figures that share their axes."""

import functools
import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hsd
from every_family import sample

DATA, PANEL = sample(100).assign(n=lambda d: 1 + d["id"] % 2), {"entity": "id", "time": "year"}


@functools.cache
def tobit():
    return hsd.Tobit("hours ~ x + I(x**2) + z + group", DATA, freq_weights="n").fit()


@functools.cache
def probit(errors="iid"):
    return hsd.DynamicProbit("works ~ lag(works) + x", DATA, errors=errors, initial="start", **PANEL).fit()


@pytest.fixture
def ax():
    ax = Figure().subplots()
    yield ax
    ax.figure.savefig(io.BytesIO(), dpi=20)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_table_of_effects_says_what_each_column_is_on():
    table = hsd.compare({"a": probit(), "b": tobit()}, effects=True)
    assert_allclose(table.as_frame().loc["b"], tobit().margeff())
    text = " ".join(str(table).split())
    assert "a: Average partial effects on the probability that works = 1." in text
    assert "b: Average partial effects on the mean of hours." in text
    assert "sigma" not in text and "common scale" not in text


def test_groups_are_columns_with_their_own_rows():
    options = {"kind": "probability", "over": "group", "change": {"x": (0, 2)}}
    table = hsd.compare([tobit()], effects=options, keep="x")
    assert_allclose(table.as_frame().loc["group = west"], tobit().margeff(**options).loc["west"].loc[["x"]])
    rows = next(line for line in str(table).splitlines() if line.startswith("Rows"))
    assert rows.split()[2:] == [str(count) for count in DATA.groupby("group")["n"].sum()]
    assert "x from 0 to 2" in " ".join(str(table).split()) and "Log-likelihood" not in str(table)


@pytest.mark.parametrize(
    ("effects", "words"), [("x", "effects must be"), ({"ovr": 1}, "'over'"), ({"at": {"w": 0}}, r"effects of \(1\)")]
)
def test_bad_requests_for_a_table(effects, words):
    with pytest.raises(hsd.InputError, match=words):
        hsd.compare([tobit(), probit()], effects=effects)


def test_coefficients_can_be_effects(ax):
    hsd.plot.coefficients(tobit(), effects={"over": "group"}, keep="x", ax=ax)
    right = tobit().margeff(variables="x", over="group")[["lower", "upper"]]
    assert_allclose([bars.get_segments()[0][:, 0] for bars in ax.collections], right)
    assert legend(ax) == ["group = east", "group = north", "group = west"]


def test_a_band_follows_the_values_in_order_with_a_line_for_each_group(ax):
    table = tobit().margeff(variables="x", at={"x": [1, -1, 0, 2]}, over="group")
    hsd.plot.effects(table, ax=ax)
    west = table.loc["west"].droplevel("variable").sort_index()
    assert_allclose(ax.lines[2].get_xydata().T, [west.index, west["estimate"]])
    assert set(ax.collections[2].get_paths()[0].vertices[:, 1]) == {*west["lower"], *west["upper"]}
    assert (ax.get_xlabel(), ax.get_ylabel().split("\n")[0], len(legend(ax))) == ("x", "Effect of x", 3)


def test_groups_keep_their_places_when_a_further_table_has_fewer(ax):
    table = tobit().margins(over="group")
    hsd.plot.effects(table.iloc[1:], ax=ax, label="_two")
    hsd.plot.effects(table, ax=ax, label="$all$")
    names = dict(zip(ax.get_xticks(), (text.get_text() for text in ax.get_xticklabels()), strict=True))
    for line in ax.lines:
        assert_allclose(line.get_ydata(), table["estimate"][[names[round(x)] for x in line.get_xdata()]])
    assert legend(ax) == ["_two", r"\$all\$"]
    for call in (lambda: hsd.plot.effects(tobit(), ax=ax), lambda: hsd.plot.effects(table, "x", ax=ax)):
        with pytest.raises(hsd.InputError):
            call()


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, **own: fit.plot_response({1982: 1}, **own),
        lambda fit, **own: fit.plot_correlation(**own),
        lambda fit, **own: fit.plot_runs(most=6, **own),
        lambda fit, **own: hsd.plot.profile(fit, "x", [0, 0.1], **own),
        lambda fit, **own: hsd.plot.effects(fit.dynamics(over="year").xs("exit", level="quantity"), **own),
    ],
)
def test_a_further_fit_on_the_same_axes_has_its_own_colour_and_name(draw, ax):
    for errors in ("iid", "random"):
        draw(probit(errors), ax=ax, label=f"_{errors}")
    assert {"_iid", "_random"} <= set(legend(ax)) and len(set(legend(ax))) == len(legend(ax))
    assert len({line.get_color() for line in ax.lines if line.get_label() in ("_iid", "_random")}) == 2


def test_further_runs_stand_beside_the_first_ones_patterns(ax):
    for errors in ("iid", "random"):
        probit(errors).plot_runs(ax, most=6)
    patterns = [text.get_text() for text in ax.get_yticklabels()][:-1]
    assert_allclose(ax.lines[1].get_xdata()[:-1], probit("random").runs().table["predicted"][patterns])
    assert np.sum(ax.lines[1].get_xdata()) == pytest.approx(100)
    with pytest.raises(hsd.InputError, match="other data"):
        probit().plot_runs(ax, since=1983)


def test_a_variable_need_be_in_only_one_model():
    linear = hsd.LinearProbability("works ~ x + z", DATA, person_intercepts=True, **PANEL).fit()
    fits = {"a": probit(), "b": tobit(), "c": linear}
    for options in ({"change": {"z": (0, 2)}}, {"at": {"z": 1}}, {"variables": "z"}):
        found = hsd.compare(fits, effects=options).as_frame()
        assert ("a", "z") not in found.index
        for key in "bc":
            assert_allclose(found.loc[key], fits[key].margeff(**options))


def test_a_table_counts_the_rows_of_other_data():
    few = DATA.head(30)
    lines = str(hsd.compare([tobit()], effects={"data": few})).splitlines()
    assert [line.split()[-1] for line in lines if line.startswith("Rows")] == [str(few["n"].sum())]


def test_rates_that_rest_on_a_collinear_column_are_unknown():
    with pytest.warns(hsd.HsdWarning, match="collinear"):
        fit = hsd.DynamicProbit(
            "works ~ lag(works) + x + twice", DATA.assign(twice=2 * DATA["x"]), errors="iid", **PANEL
        ).fit()
    with pytest.warns(hsd.HsdWarning, match="do not identify entry"):
        table = hsd.compare([fit], dynamics={"at": {"twice": 1}})
    assert table.as_frame()["estimate"].isna().all() and "unknown" in str(table)
    assert np.isfinite(fit.dynamics()["estimate"]).all()


def test_further_coefficients_go_to_the_rows_of_their_names(ax):
    fits = {"_a": tobit(), "b": hsd.Tobit("hours ~ year + z + x", DATA).fit()}
    for key, fit in fits.items():
        hsd.plot.coefficients({key: fit}, ax=ax)
    names = [text.get_text() for text in ax.get_yticklabels()]
    lines = [line for line in ax.lines if line.get_label() in fits]
    assert legend(ax) == list(fits) and lines[0].get_color() != lines[1].get_color()
    for line in lines:
        assert_allclose(line.get_xdata(), fits[line.get_label()].params[[names[round(y)] for y in line.get_ydata()]])


def test_axes_name_all_that_they_show(ax):
    for over in ("group", "n", "n"):
        hsd.plot.effects(tobit().margins(over=over), ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("group;\nn", "Mean of hours")
