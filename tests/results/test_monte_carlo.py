"""Monte Carlo studies against a case with closed forms; progress bars."""

import sys

import numpy as np
import pytest
from scipy import stats

import hsd
from hsd.optimise import progress

ROWS = 8


def normal_sample(rng):
    return hsd.Tobit("y ~ 1", {"y": 3 + rng.normal(size=ROWS)}, left=None).fit()


def test_bias_rmse_and_coverage_are_those_of_a_normal_sample():
    reps = 250
    study = hsd.monte_carlo(normal_sample, {"Intercept": 3, "sigma": 1}, reps)
    mean, sigma = (row for _, row in study.as_frame().iterrows())
    # Each tolerance is four standard errors of the simulation.
    assert mean["rmse"] == pytest.approx(ROWS**-0.5, rel=4 / np.sqrt(2 * reps))
    coverage = 1 - 2 * stats.t.sf(stats.norm.ppf(0.975) * np.sqrt((ROWS - 1) / ROWS), ROWS - 1)
    assert mean["coverage"] == pytest.approx(coverage, abs=4 * np.sqrt(coverage * (1 - coverage) / reps))
    assert sigma["bias"] == pytest.approx(stats.chi.mean(ROWS - 1) / np.sqrt(ROWS) - 1, abs=4 * sigma["bias_std_error"])
    assert sigma["bias_std_error"] == pytest.approx(stats.chi.std(ROWS - 1) / np.sqrt(ROWS * reps), rel=0.15)
    assert mean["mean_std_error"] == pytest.approx(sigma["mean"] / np.sqrt(ROWS), rel=1e-5)  # an identity
    assert study.estimates.shape == (reps, 2) and study.failures.empty
    assert "250 succeeded, 0 failed" in study.as_latex()


def test_errors_and_fits_that_stop_early_are_failures():
    kinds = []

    def experiment(rng):
        kinds.append(kind := rng.integers(3))
        model = hsd.Tobit("y ~ 1", {"y": rng.normal(size=30) - 100 * (kind == 1)}, left=-1e-3 if kind == 1 else None)
        return model.fit(maxiter=0, start=[5, 5]) if kind == 2 else model.fit()

    with pytest.warns(hsd.HsdWarning, match="of 20 replications failed"):
        study = hsd.monte_carlo(experiment, {"sigma": 1}, 20)
    assert list(study.estimates.index) == [k for k, kind in enumerate(kinds) if kind == 0]
    assert all(("censored", "did not converge")[kinds[k] - 1] in reason for k, reason in study.failures.items())


def test_a_bug_in_the_experiment_is_not_a_failure():
    with pytest.raises(ZeroDivisionError):
        hsd.monte_carlo(lambda rng: 1 / 0, {"sigma": 1}, 5)


@pytest.mark.parametrize(
    ("experiment", "truth", "message"),
    [
        (normal_sample, {"sigm": 1}, "Did you mean 'sigma'"),
        (lambda rng: 1.0, {"sigma": 1}, "must return what fit"),
        (normal_sample, [3, 1], "truth must map"),
        (normal_sample, {}, "at least one parameter"),
        ("normal_sample", {"sigma": 1}, "must be a function"),
    ],
)
def test_a_bad_study_is_explained(experiment, truth, message):
    with pytest.raises(hsd.InputError, match=message):
        hsd.monte_carlo(experiment, truth, 500)


@pytest.mark.parametrize(
    ("show", "terminal", "patience", "shown"),
    [(True, False, 99, True), ("auto", True, 0, True), ("auto", True, 99, False), ("auto", False, 0, False)],
)
def test_one_bar_shows_on_long_jobs_in_a_terminal(show, terminal, patience, shown, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)

    def experiment(rng):
        return hsd.Tobit("y ~ 1", {"y": rng.normal(size=50).clip(0)}).fit()

    hsd.monte_carlo(experiment, {"sigma": 1}, 3, progress=show)
    text = capsys.readouterr().err
    assert ("Monte Carlo" in text) == shown and "Fitting" not in text
    experiment(np.random.default_rng(0))
    assert ("Fitting Tobit" in capsys.readouterr().err) == (terminal and not patience)
