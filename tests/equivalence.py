"""Three tables: models, the public methods of their results, and changes that must not matter to any of them.

A new model, method or change is one more line. `test_equivalence.py` crosses them. Every method of every model must
answer, unless `REFUSALS` says that it refuses, and in which words.
"""

import dataclasses
import functools
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hsd
from every_family import sample

TERMS = "x + I(x**2) + age + I(age >= 40) + group"
#: The labels of the coefficients that another spelling, unit or origin changes.
STIRRED = re.compile(r"Intercept|cut\[|\bx\b|age\b(?<!wage)|group")
PANEL = {"entity": "id", "time": "year"}
TRANSITIONS = ("structural", "fitted", "observed")
OUTCOMES = ["works", "band", "hours", "wage", "well_paid", "grade", "moves"]


@functools.cache
def clean():
    """Every number can be held in single precision, so that float32 is the same data."""
    data = sample(140, seed=3).query("year < 1984").reset_index(drop=True)
    data["age"] = 25 + data["id"] % 31 + data["year"] - 1980
    data["sector"] = np.where(data["id"] % 2, "mills", "mines")
    data["band"] = np.searchsorted([0, 2.5], data["hours"])
    data["well_paid"] = (data["offered"] > 1.3).astype(int)
    data["grade"] = np.searchsorted([0.7, 1.8], data["offered"])
    data["moves"] = (data["w"] + 0.5 * data["x"] > 0).astype(int)
    data["n"] = 1 + data["id"] % 3
    data["share"] = 0.5 + data["id"] % 4 / 4
    numbers = data.select_dtypes(float).columns
    return data.astype(dict.fromkeys(numbers, np.float32)).astype(dict.fromkeys(numbers, np.float64))


@dataclass(frozen=True, eq=False)
class Setup:
    """One way of putting the same question. It is hashed by identity, so that changes that share it share answers."""

    data: pd.DataFrame = field(default_factory=clean)
    terms: str = TERMS
    weights: Mapping[str, str] = field(default_factory=dict)
    #: From the pandas frame to what the model is given.
    convert: Callable = lambda frame: frame
    #: x is `origin + unit * x` of the clean data.
    origin: float = 0.0
    unit: float = 1.0
    #: What its labels are called in the clean fit.
    renames: Mapping[str, str] = field(default_factory=dict)

    def at(self, x):
        return {"x": self.origin + self.unit * x}

    @property
    def new(self):
        """A few people, as other data."""
        return self.convert(self.data[self.data["id"].between(20, 29)].sort_values(["id", "year"]))


def _dynamic(initial, errors="random", history="lag(works)"):
    def fit(data, terms, **weights):
        formula = f"works ~ {history} + {terms} + z"
        return hsd.DynamicProbit(formula, data, errors=errors, initial=initial, **PANEL, **weights).fit()

    return fit


def _of_outcome(model, outcome, initial):
    return lambda data, terms, **weights: model(
        f"{outcome} ~ lag({outcome}) + {terms} + z", data, initial=initial, **PANEL, **weights
    ).fit()


def _fixed_effects(model):
    """Its outcome changes often. The others change so seldom that the step in age predicts them perfectly."""
    formula = "moves ~ lag(moves) + {} + z"
    return lambda data, terms, **weights: model(formula.format(terms), data, **PANEL, **weights).fit()


def _selection(method):
    return lambda data, terms, **weights: hsd.HeckmanSelection(
        f"wage ~ {terms}", f"works ~ {terms} + z", data, **weights
    ).fit(method)


def _joint(first, second, kind="Probit", **options):
    """Two equations, whose formulas are these with the terms added. The first has z too."""

    def fit(data, terms, **weights):
        second_equation = getattr(hsd.equation, kind)(f"{second} + {terms}")
        return hsd.Joint(f"{first} + {terms} + z", second_equation, data, **options, **weights).fit()

    return fit


def _skills(method):
    return lambda data, terms, **weights: hsd.SkillPrices(
        f"offered ~ {terms}", data, sector="sector", **PANEL, **weights
    ).fit(method)


MODELS = {
    "Heckman": _dynamic(hsd.initial.Heckman()),
    "Wooldridge": _dynamic(hsd.initial.Wooldridge(means="x", first="x")),
    "Orme": _dynamic(hsd.initial.Orme("z")),
    "ar1": _dynamic("start", "ar1", "experience(works)"),
    "ordered": _of_outcome(hsd.DynamicOrderedProbit, "band", hsd.initial.Wooldridge()),
    "logit": _of_outcome(hsd.DynamicLogit, "band", hsd.initial.Heckman("x + z")),
    "binary logit": _of_outcome(hsd.DynamicLogit, "works", hsd.initial.Wooldridge()),
    "dynamic tobit": _of_outcome(hsd.DynamicTobit, "hours", hsd.initial.Heckman("x + z")),
    "spillover": _joint(
        "works ~ lag(works) + lag(well_paid)", "well_paid ~ lag(works) + w", initial=hsd.initial.Wooldridge(), **PANEL
    ),
    "panel selection": _joint(
        "works ~ lag(works)", "wage ~ w", "Linear", selected=True, initial=hsd.initial.Wooldridge(), **PANEL
    ),
    "treatment": _joint("works ~ w", "grade ~ works + w", "Ordered"),
    "conditional": _fixed_effects(hsd.FixedEffectsLogit),
    "corrected": _fixed_effects(hsd.FixedEffectsProbit),
    "linear": lambda d, terms, **w: hsd.LinearProbability(f"works ~ lag(works) + {terms} + z", d, **PANEL, **w).fit(),
    "tobit": lambda d, terms, **w: hsd.Tobit(f"hours ~ {terms} + z", d, **w).fit(),
    "selection": _selection("ml"),
    "two steps": _selection("twostep"),
    "shadow": lambda d, terms, **w: hsd.ShadowPrice(f"wage ~ {terms} + w", f"{terms} + z", "hours", d, **w).fit(),
    "2sls": _skills("2sls"),
    "gmm": _skills("gmm"),
    "factor ml": _skills("ml"),
}


def _last(fit):
    """A parameter that no change renames or rescales."""
    return [name for name in fit.params.index if name.endswith(("z", "]")) and not STIRRED.search(name)][-1]


def _axes():
    return Figure().subplots()


def _effects(fit, setup):
    frames = [fit.margeff(), fit.margeff(variables="x", at=setup.at(0.5)).rename(index={"x": "x at"})]
    frame = pd.concat(frames)[["estimate", "std_error"]]
    return frame.mul(np.where(frame.index.get_level_values(0).isin(["x", "x at"]), setup.unit, 1), axis=0)


def _contrast(setup):
    return {"variables": "age", "change": {"x": (setup.at(-0.5)["x"], setup.at(1)["x"])}, "over": "sector"}


def _margins(fit, setup):
    """The other data are a few people, with their copies if they have any."""
    few = setup.convert(setup.data[(setup.data["id"] % 1000).between(20, 29)])
    frames = {"own": fit.margins(over="group"), "few": fit.margins(over="group", at=setup.at(0.5), data=few)}
    return pd.concat(frames)[["estimate", "std_error"]]


def _predictions(fit, setup):
    options = {"std_error": True} if not hasattr(fit, "skill_scores") else {}
    return np.asarray(fit.predict(setup.new, **options))


def _few_paths(fit):
    has_continuous_outcome = fit.params.index.str.endswith("sigma").any()
    return {"draws": 600} if has_continuous_outcome else {}


def _reloaded(fit, setup):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := f"{folder}/fit.json")
        return hsd.load(path).summary()


@dataclass(frozen=True)
class Method:
    call: Callable
    #: Whether its numbers are by parameter, are multiplied by sampling weights, or follow the rows' order by chance.
    by_parameter: bool = False
    is_weighted: bool = False
    is_random: bool = False


def _attribute(name, **kinds):
    return Method(lambda fit, setup: getattr(fit, name), **kinds)


def _called(name, *arguments, by_parameter=False, is_weighted=False, **options):
    return Method(lambda fit, setup: getattr(fit, name)(*arguments, **options), by_parameter, is_weighted)


METHODS = {
    **{name: _attribute(name, by_parameter=True) for name in ("params", "bse", "tvalues", "pvalues")},
    **{name: _attribute(name, is_weighted=True) for name in ("llf", "llnull", "aic", "bic")},
    **{name: _attribute(name) for name in ("nobs", "converged", "prsquared")},
    **{name: _called(name, by_parameter=True) for name in ("conf_int", "cov_params", "summary")},
    "at_boundary": Method(lambda fit, setup: len(fit.at_boundary)),
    "maxima": Method(lambda fit, setup: [top.params[_last(fit)] for top in fit.maxima]),
    "wald_test": Method(lambda fit, setup: fit.wald_test([_last(fit)])),
    "delta": Method(lambda fit, setup: fit.delta(lambda params: params[_last(fit)] ** 2)),
    "profile": Method(lambda fit, setup: fit.profile(_last(fit), [0.9 * fit.params[_last(fit)]]).to_numpy()),
    "profile_interval": Method(lambda fit, setup: fit.profile_interval(_last(fit))),
    "bootstrap": Method(lambda fit, setup: fit.bootstrap(3).bse[_last(fit)], is_random=True),
    "save": Method(_reloaded, by_parameter=True),
    "margeff": Method(_effects),
    "margins": Method(_margins),
    "test_equal_effects": Method(lambda fit, setup: fit.test_equal_effects(**_contrast(setup))),
    "predict": Method(_predictions),
    "simulate": Method(lambda fit, setup: fit.simulate(seed=0)[OUTCOMES].to_numpy(), is_random=True),
    # The dynamic models.
    "runs": _called("runs", std_error=True),
    "dynamics": Method(lambda fit, setup: fit.dynamics(over="sector")),
    "response": Method(lambda fit, setup: fit.response({1981: 1}, **_few_paths(fit))),
    "error_correlation": _called("error_correlation", std_error=True),
    "participation": Method(lambda fit, setup: fit.participation(4, at=setup.at(0.5))),
    "wage_share": Method(lambda fit, setup: fit.wage_share("wage ~ lag(works) + z + w", "z")),
    "plot_runs": Method(lambda fit, setup: fit.plot_runs(_axes())),
    "plot_correlation": Method(lambda fit, setup: fit.plot_correlation(_axes())),
    "plot_participation": Method(lambda fit, setup: fit.plot_participation(_axes())),
    "plot_response": Method(lambda fit, setup: fit.plot_response({1982: 1}, ax=_axes(), **_few_paths(fit))),
    "transitions": Method(lambda fit, setup: pd.concat({kind: fit.transitions(kind, True) for kind in TRANSITIONS})),
    "plot_transitions": Method(lambda fit, setup: fit.plot_transitions(_axes()).images[0].get_array().data),
    "treatment_effects": Method(lambda fit, setup: fit.treatment_effects(over="sector")),
    # Wages and hours.
    "test_rho": _called("test_rho"),
    "test_overidentification": _called("test_overidentification"),
    "reduced_form": _called("reduced_form", by_parameter=True),
    "selection_bias": _called("selection_bias", by_parameter=True),
    "elasticities": Method(lambda fit, setup: fit.elasticities(["age", "z"], at=setup.at(0.5))),
    "participation_table": _called("participation_table", {"age": [30, 45], "z": [0, 1]}, std_error=True),
    "plot_wages": Method(lambda fit, setup: fit.plot_wages(_axes(), at=setup.at(0.5)).lines[0].get_ydata()),
    # Skill prices.
    "unobserved_prices": _called("unobserved_prices"),
    "observed_prices": _called("observed_prices", by_parameter=True),
    "first_stage": _called("first_stage"),
    "test_equal_prices": _called("test_equal_prices", permutations=0),
    "equal_prices_report": Method(lambda fit, setup: fit.equal_prices_report().as_frame()[["wald", "df"]]),
    "compare_factors": Method(lambda fit, setup: fit.compare_factors().filter(regex="^(j|weakest)")),
    "skill_scores": Method(lambda fit, setup: fit.skill_scores(setup.new).set_index("sector", append=True)),
    "plot_prices": Method(lambda fit, setup: fit.plot_prices(_axes())),
}
#: These describe the call and not the answer.
EXCUSED = {"model", "sample", "cov_type", "integration_error", "replications"}


@dataclass(frozen=True)
class Refusal:
    """The message of the `InputError` with which each of these models answers each of these methods."""

    models: tuple[str, ...]
    methods: tuple[str, ...]
    message: str
    only_with_sampling_weights: bool = False


PROFILES = ("profile", "profile_interval")
SKILL_MODELS = ("2sls", "gmm", "factor ml")
#: Where two apply, the model gives the first.
REFUSALS = [
    Refusal(
        ("corrected", "linear", "two steps", *SKILL_MODELS),
        PROFILES,
        "A profile likelihood needs a fit by maximum likelihood that can hold parameters with fixed=.",
    ),
    Refusal(
        tuple(MODELS),
        PROFILES,
        "A profile likelihood is not valid with sampling weights or clusters. Use bootstrap().",
        only_with_sampling_weights=True,
    ),
    Refusal(
        ("Orme", "conditional"),
        PROFILES,
        "A profile likelihood would take this model's first stage as known. Use bootstrap().",
    ),
    Refusal(
        ("conditional",),
        ("margeff", "margins", "test_equal_effects"),
        "The conditional logit estimates no intercepts, and so identifies no probability or average effect. Its "
        "coefficients are log odds ratios: take np.exp of params and of conf_int(). For effects, use "
        "hsd.DynamicProbit, or fit(method='corrected'), whose effect of a lag is too low on short panels.",
    ),
    Refusal(
        ("conditional", "corrected"),
        ("predict",),
        "A person's intercept rests on her few rows, so predictions that include it have no standard errors.",
    ),
    Refusal(
        ("corrected",),
        ("margins",),
        "Effects and margins with person intercepts are those of the fitted rows, and take no data=. Use over= for "
        "groups of them, or at= for other values.",
    ),
    Refusal(
        ("ar1",),
        ("wage_share",),
        "The wage equation must share one history term with the model, or term= must choose one. The model has "
        "experience(works), and the wage equation none of them.",
    ),
    Refusal(
        ("shadow",),
        ("test_overidentification",),
        "A likelihood-ratio test is not valid with sampling weights.",
        only_with_sampling_weights=True,
    ),
    Refusal(
        ("spillover",),
        ("treatment_effects",),
        "The model has no treatment: works is not among the regressors of well_paid. Add it to the second formula, "
        "or use margeff for the effects of other variables.",
    ),
    Refusal(
        ("panel selection",),
        ("treatment_effects",),
        "wage is seen only where works is 1, so the data say nothing of its effect. Use margeff for the effects of "
        "other variables. If wage is seen for the untreated too, leave out selected=True, and have works in the second "
        "formula.",
    ),
    Refusal(
        ("treatment",),
        ("response", "plot_response"),
        "Responses need rows in order of time, and these data are a cross-section. For the effect of the first outcome "
        "on the second in the same row, use treatment_effects().",
    ),
    Refusal(
        SKILL_MODELS,
        ("margeff",),
        "In SkillPrices the effects of regressors are their prices. Use observed_prices().",
    ),
]


def expected_refusal(model, method, setup):
    """The message with which a model must refuse a method under this setup, or None if it must answer."""
    for refusal in REFUSALS:
        if refusal.only_with_sampling_weights and "sampling_weights" not in setup.weights:
            continue
        if model in refusal.models and method in refusal.methods:
            return refusal.message
    return None


def numbers(value, renames):
    """Whatever a method returns, as a Series by label."""
    if hasattr(value, "as_frame"):
        value = value.as_frame()
    elif isinstance(value, Axes):
        drawn = [line.get_ydata() for line in value.lines] + [[bar.get_height()] for bar in value.patches]
        value = np.concatenate(drawn)
    elif dataclasses.is_dataclass(value):
        fields = {name: own for name, own in vars(value).items() if not isinstance(own, str)}
        return pd.concat([numbers(own, renames).add_prefix(f"{name} ") for name, own in fields.items()])
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number").stack(future_stack=True)
    series = value if isinstance(value, pd.Series) else pd.Series(np.ravel(value))
    labels = [str(label) for label in series.index]
    for new, old in renames.items():
        labels = [label.replace(new, old) for label in labels]
    return pd.Series(series.to_numpy(dtype=float), labels)


CLEAN = Setup()


@dataclass(frozen=True)
class Change:
    after: Setup
    before: Setup = CLEAN
    #: Whether the coefficients of TERMS change, whether the likelihood is multiplied, and whether rows move.
    stirs: bool = False
    reweights: bool = False
    moves_rows: bool = False
    #: Whether only the kind of frame or column changes, which matters only where a model reads its data.
    is_of_container: bool = False


def _copies(data):
    """Each person as often as her weight says. The first copy keeps her id."""
    rows = data.loc[data.index.repeat(data["n"])]
    return rows.assign(id=rows["id"] + 1000 * rows.groupby(level=0).cumcount())


def _holes(data):
    """Rows whose outcomes and regressors are missing, none of them among the people of `Setup.new`."""
    holes = np.random.default_rng(0).random(len(data)) * ~data["id"].between(20, 29)
    lost = {name: data[name].mask(holes > 0.94) for name in (*OUTCOMES, "offered", "x", "z", "age", "group")}
    return data.assign(**lost), data[holes <= 0.94]


def _with_junk(data):
    """With further rows that every model drops, and which hold values that no other row has."""
    junk = {"works": 1, "band": -9, "hours": 1e9, "wage": -1e9, "offered": 1e9, "x": 1e6, "z": -99.0, "age": 999}
    junk |= {"well_paid": -9, "grade": -9, "moves": -9}
    strangers = data[data["id"] < 10].assign(id=lambda rows: rows["id"] + 500, share=0.0, group="abroad", **junk)
    later = data[(data["id"] < 10) & (data["year"] == 1983)].assign(year=1984, share=0.0, **junk)
    return pd.concat([data, strangers, later], ignore_index=True)


def _changes():
    data, step = clean(), "I(age >= 40)"
    holes, deleted = _holes(data)
    levels = pd.Categorical(data["group"], ["east", "west", "north"])
    dummies = {"C(group)": "group"}
    single = dict.fromkeys(data.select_dtypes(float).columns, np.float32)
    weighted = Setup(weights={"sampling_weights": "share"})
    return {
        "spelling": Change(
            Setup(
                terms="I(x * x) + x + age + np.where(age < 40, 0, 1) + C(group)",
                renames={"np.where(age < 40, 0, 1)": step, **dummies},
            ),
            stirs=True,
        ),
        "transforms": Change(Setup(terms=f"poly(x, 2) + scale(age) + {step} + group"), stirs=True),
        "units": Change(Setup(data.assign(x=2048 + 1024 * data["x"]), origin=2048, unit=1024), stirs=True),
        "origin": Change(Setup(data.assign(x=1984 + data["x"]), origin=1984), stirs=True),
        "order": Change(
            Setup(data.assign(group=levels).sample(frac=1, random_state=0), f"group + {step} + age + I(x**2) + x"),
            moves_rows=True,
        ),
        "float32": Change(Setup(convert=lambda frame: frame.astype(single)), is_of_container=True),
        "polars": Change(Setup(convert=pl.from_pandas), is_of_container=True),
        "pyarrow": Change(
            Setup(convert=lambda frame: pa.Table.from_pandas(frame, preserve_index=False)), is_of_container=True
        ),
        "nullable": Change(Setup(convert=lambda frame: frame.convert_dtypes()), is_of_container=True),
        "copies": Change(Setup(weights={"freq_weights": "n"}), Setup(_copies(data)), moves_rows=True),
        "weights": Change(
            Setup(data.assign(share=2000 * data["share"]), weights={"sampling_weights": "share"}),
            weighted,
            reweights=True,
        ),
        "junk": Change(
            Setup(_with_junk(data), weights={"sampling_weights": "share"}),
            weighted,
            moves_rows=True,
        ),
        "missing": Change(Setup(holes), Setup(deleted), moves_rows=True),
    }


CHANGES = _changes()
