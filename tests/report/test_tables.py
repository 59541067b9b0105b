"""Summaries and comparisons in each format, and results in other packages' tables."""

import re
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsd
from every_family import DYNAMIC, FAMILIES, LIKELIHOODS, SELECTION, SKILLS, TOBIT, TWO_STEPS, each, sample
from hsd.report.page import number

ODD = r"<b>R&D_50% #1 $x^2$ {~}\input"


def cells(report):
    """The rows of the last table, read back from its HTML, which must be well formed."""
    table = ElementTree.fromstring(report.as_html()).findall("table")[-1]
    return [[cell.text or "" for cell in row] for row in table.iter("tr")]


@each(FAMILIES)
def test_a_summary_shows_the_results_numbers_in_every_format(family):
    result = family.clean
    report, names = result.summary(alpha=0.1), result.params.index
    frame = report.as_frame().loc[names]
    assert_array_equal(frame[["estimate", "std_error"]].T, [result.params, result.bse])
    assert_array_equal(frame[["lower", "upper"]], result.conf_int(0.1))
    rows = {row[0]: row[1:] for row in cells(report)}
    for name in names:
        assert_allclose(np.array(rows[name][:2], float), frame.loc[name][:2], rtol=5e-3)  # three digits
        assert re.search(rf"{re.escape(name)} +{rows[name][0]} +{rows[name][1]} ", report.as_text())
        assert f"${rows[name][0]}$ & ${rows[name][1]}$" in report.as_latex()


@pytest.mark.parametrize("make", [lambda fit: fit.summary(), lambda fit: hsd.compare({ODD: fit, "b": fit}, title=ODD)])
def test_names_and_labels_stay_text_in_html_and_latex(make):
    data = sample().rename(columns={"x": ODD, "id": ODD + "id", "hours": ODD + "y"}).replace({"north": "n" + ODD})
    report = make(hsd.Tobit(f"`{ODD}y` ~ `{ODD}` + group", data).fit(cluster=ODD + "id"))
    assert {ODD, f"group[T.n{ODD}]"} <= {row[0] for row in cells(report)}
    assert "<b>R" not in report.as_html()
    latex = report.as_latex()
    escaped = (
        r"\textless{}b\textgreater{}R\&D\_50\% \#1 \$x\textasciicircum{}2\$ \{\textasciitilde{}\}\textbackslash{}input"
    )
    assert latex.count(escaped) == latex.count("input") >= 3


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0.0000"), (-1.23456, "-1.2346"), (0.000244243, "0.000244"), (4.5e-9, "4.50e-09"), (1122.022, "1122.02")],
)
def test_a_number_keeps_three_significant_digits(value, text):
    assert number(value) == text


@pytest.fixture(scope="module")
def pair():
    return {"short": TOBIT.fit(sample(), "w"), "long": TOBIT.fit(sample(), "group + x", {"fixed": {"x": 0.5}})}


def test_a_comparison_lines_up_parameters_and_marks_what_is_held(pair):
    report, short = hsd.compare(pair), pair["short"]
    rows = cells(report)
    names = [row[0] for row in rows if row[0]]
    assert names[:2] == ["Coefficients", "Intercept"]
    assert names.index("x") < names.index("z") < names.index("sigma") < names.index("Rows")
    at = {row[0]: k for k, row in enumerate(rows)}
    assert rows[at["w"]][1:] == [f"{short.params['w']:.4f}***", ""]
    assert rows[at["w"] + 1][1:] == [f"({short.bse['w']:.4f})", ""]
    assert [rows[at["x"]][2], rows[at["x"] + 1][2]] == ["0.5000", "fixed"]
    assert "*" not in rows[at["sigma"]][1]  # zero is not inside its range
    assert rows[at["Log-likelihood"]][1] == f"{short.llf:.2f}"
    assert_array_equal(report.as_frame().loc["short", "estimate"], short.params)


def test_decimal_points_line_up_in_text_and_rows_are_whole_in_latex(pair):
    report = hsd.compare(pair, keep=["Intercept", "z", "sigma"])
    assert len({line.rindex(".") for line in report.as_text().splitlines()[4:10]}) == 1
    latex = report.as_latex(label="tab:hours")
    assert {line.count("&") for line in latex.splitlines() if line.endswith(r"\\")} == {2}
    assert latex.count("{") == latex.count("}") and latex.count("$") % 2 == 0 and r"\label{tab:hours}" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.filterwarnings("ignore:pdflatex has no")
def test_latex_compiles(pair, tmp_path):
    blocks = (0, 0x500), (0x1E00, 0x2300), (0x4E00, 0x4E04), (0xFB00, 0xFB07), (0x1D6FC, 0x1D700)
    texts = ["".join(map(chr, range(k, min(k + 40, end)))) for start, end in blocks for k in range(start, end, 40)]
    texts += [ODD, "[1cm]", "*a\n\nb", "\u03b2\u0302 x\u0304 \u0301", "\u0661\u0662", ""]
    fit = pair["short"]
    tables = [hsd.compare({t: fit}, keep="w", labels={"w": t}, title=t).as_latex() + r"\clearpage" for t in texts]
    tables += [hsd.compare(pair).as_latex("tab:hours"), DYNAMIC.clean.summary().as_latex()]
    body = "\n".join([r"\listoftables", *tables])
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    for _ in range(2):  # the second reads the captions back
        command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]


def test_latex_spells_symbols_and_warns_of_those_that_it_cannot(pair):
    def shown(label):
        return hsd.compare(pair, keep="w", labels={"w": label}).as_latex().split("midrule\n")[1].split(" & ")[0]

    assert shown("Δâge² ≥ ß, σ\u0302") == r"$\Delta$\^{a}ge\textsuperscript{2} $\geq$ \ss{}, $\hat{\sigma}$"  # noqa: RUF001
    with pytest.warns(hsd.HsdWarning, match="pdflatex has no Ж ą"):
        assert shown("Жą") == r"\ifdefined\Umathcode Ж\else {[}U+0416{]}\fi{}\ifdefined\Umathcode ą\else a\fi{}"
    with pytest.raises(hsd.InputError, match="LaTeX cannot take"):
        hsd.compare(pair).as_latex("tab:50%")


def test_markdown_has_the_cells_of_the_html(pair):
    from markdown_it import MarkdownIt

    labels = {"w": ODD, "z": r"a|b \| *c* _d_ e_f `g` [h](i) &amp; ~~j~~"}
    for report in (hsd.compare(pair, labels=labels, title=ODD), DYNAMIC.clean.summary()):
        page = MarkdownIt().enable(["table", "strikethrough"]).render(report.as_markdown())
        page = ElementTree.fromstring(f"<div>{page}</div>")
        rows = [["".join(cell.itertext()) for cell in row] for row in page.iter("tr")]
        assert rows == [row + [""] * (len(rows[0]) - len(row)) for row in cells(report)]
        paragraphs = ElementTree.fromstring(report.as_html()).findall("p")
        assert ["".join(p.itertext()) for p in page.findall("p")] == ["".join(p.itertext()) for p in paragraphs]


def test_star_levels_can_be_set(pair):
    p = pair["long"].pvalues["group[T.west]"]
    for levels, stars in (([p * 1.1, p * 0.9], "*"), (np.array([p * 1.1, p * 1.2]), "**"), (p * 0.9, ""), ((), "")):
        cell = cells(hsd.compare([pair["long"]], keep="group[T.west]", stars=levels))[1][1]
        assert cell == cell.rstrip("*") + stars
    assert "* p < 0.05, ** p < 0.01, *** p < 0.001." in str(hsd.compare(pair, stars=(0.001, 0.05, 0.01)))
    for wrong in ("yes", (5, 1), (0.05, 0.05), [np.nan]):
        with pytest.raises(hsd.InputError, match="stars must be"):
            hsd.compare(pair, stars=wrong)


@pytest.mark.parametrize("rescale", [True, False])
def test_selection_has_lambda_by_either_method(rescale):
    fit = SELECTION.clean
    frame = hsd.compare({"ml": fit, "two": TWO_STEPS.clean}, keep="lambda", rescale=rescale).as_frame()
    assert_allclose(frame.loc["ml"], fit.delta(lambda p: p["rho"] * p["sigma"]))
    assert frame.loc[("two", "lambda"), "estimate"] == TWO_STEPS.clean.params["lambda"]


def test_the_interval_of_lambda_follows_the_outcomes_units():
    large = TWO_STEPS.fit(sample().eval("wage = 1e5 * wage")).conf_int().loc["lambda"]
    assert_allclose(large, 1e5 * TWO_STEPS.clean.conf_int().loc["lambda"], rtol=1e-6)


def test_a_comparison_shows_the_choices_in_which_dynamic_models_differ():
    def rows(*fits):
        return {row[0]: row[1:] for row in cells(hsd.compare(fits))}

    def fit(**options):
        data = sample().eval("year = 2 * year")
        return hsd.DynamicProbit("works ~ lag(works)", data, entity="id", time="year", errors="iid", **options).fit()

    plain, exact = fit(), fit(initial=hsd.initial.Exact(2), step="wave")
    found = rows(plain, exact, DYNAMIC.clean, TOBIT.clean)
    assert found["Initial conditions"] == ["exogenous", "Exact(2)", "Heckman", ""]
    assert found["Gaps"] == ["restart", "integrate", "restart", ""] and found["Step"] == ["2", "wave", "1", ""]
    assert not {"Initial conditions", "Gaps", "Step"} & set(rows(plain, fit(initial="exogenous", step=2), TOBIT.clean))


@each(LIKELIHOODS)
def test_a_summarys_frame_is_a_start(family):
    fit, frame = family.clean, family.clean.summary().as_frame()
    for start in (frame, frame["estimate"], frame["estimate"].to_dict()):
        assert_allclose(fit.model.fit(start=start, maxiter=0).params, fit.params, rtol=1e-6)
    with pytest.raises(hsd.InputError, match="no parameter"):
        fit.model.fit(start=frame["estimate"].rename(dict.fromkeys(["x", "home.x", "outcome.x", "wage.x"], "typo")))


@pytest.mark.parametrize(("family", "options"), [(TOBIT, {}), (DYNAMIC, {}), (SKILLS, {"method": "ml"})])
def test_other_packages_tables_show_that_a_fit_did_not_converge(family, options):
    from maketables import ETable
    from statsmodels.iolib.summary2 import summary_col

    with pytest.warns(hsd.HsdWarning):
        stopped = family.model(sample()).fit(maxiter=0, **options)
    for table in (str(summary_col([stopped])), ETable([stopped]).make(type="tex")):
        assert "(NOT CONVERGED)" in table
    renamed = summary_col([stopped], model_names=["mine"]).tables[0]["mine"]
    assert set(renamed.iloc[1::2]) == {"(nan)"} and not renamed.str.contains(r"\*").any()
    assert stopped.model.fit(**options).model.endog_names == family.clean.model.endog_names


def test_keep_drop_and_labels():
    def shown(**options):
        rows = cells(hsd.compare([SELECTION.clean], stars=False, **options))
        return [row[0] for row in rows[: [row[0] for row in rows].index("Rows")] if row[0] and len(row) > 1]

    assert shown(keep=["rho", "*.x"], labels={"rho": "Correlation"}) == ["Correlation", "outcome.x", "select.x"]
    assert shown(drop=["select", "outcome.group"]) == ["outcome.Intercept", "outcome.x", "sigma", "rho", "lambda"]
    with pytest.raises(hsd.InputError, match="Did you mean 'sigma'"):
        shown(drop="sigm")


def test_dynamic_probits_compare_where_the_whole_error_has_variance_one():
    result = DYNAMIC.clean
    expected = result.delta(lambda p: p["x"] / np.hypot(1, p["sigma_a"])).iloc[0]
    assert_allclose(hsd.compare([result]).as_frame().loc["(1)", "x"][:2], expected[:2], rtol=1e-6)
    assert hsd.compare([result], rescale=False).as_frame().loc[("(1)", "x"), "estimate"] == result.params["x"]
    assert result._comparable_note in " ".join(str(hsd.compare([result])).split())


def test_all_families_share_a_table_that_warns_against_comparing_their_likelihoods():
    report = hsd.compare({family.name: family.clean for family in FAMILIES})
    assert "cannot be compared" in report.as_html()
    assert ["Outcome", "works", "state", "works and wage"] in [row[:4] for row in cells(report)]


@pytest.mark.parametrize("results", [[], [1.5], "fit", None])
def test_only_results_can_be_compared(results):
    with pytest.raises(hsd.InputError, match="what hsd's fit"):
        hsd.compare(results)


@each(FAMILIES)
def test_statsmodels_summary_col(family):
    from statsmodels.iolib.summary2 import summary_col

    result = family.clean
    table = summary_col([result, TOBIT.clean], stars=False, info_dict={"N": lambda fit: str(fit.nobs)}).tables[0]
    for name, value in result.params.items():
        row = list(table.index).index(name)
        assert table.iloc[row : row + 2, 0].tolist() == [f"{value:.4f}", f"({result.bse[name]:.4f})"]


@each(FAMILIES)
def test_maketables_etable(family):
    from maketables import ETable

    result = family.clean
    table = ETable([result, TOBIT.clean], coef_fmt="b:.4f (se:.4f)", model_stats=["N", "aic"])
    shown = table.df.iloc[:, 0].tolist()
    assert {f"{b:.4f} ({se:.4f})" for b, se in zip(result.params, result.bse, strict=True)} <= set(shown)
    assert f"{result.nobs:,}" in shown and "tabular" in table.make(type="tex")
