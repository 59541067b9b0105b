"""What must not change a fit, and what must change it in a known way."""

import functools
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hsd
from dynamic_panels import model, normal_panel, ragged
from interrupting import seconds_to_stop

pytestmark = pytest.mark.filterwarnings("ignore:.*another maximum", "ignore:Heckman.*inconsistent across gaps")

DATA = ragged(normal_panel("random+ar1", 250, seed=5))
ERRORS = ["iid", "random", "ar1", "random+ar1", "factor", "ma1", hsd.MassPoints(2)]
each = pytest.mark.parametrize("errors", ERRORS, ids=str)
seeded = settings(max_examples=3, derandomize=True, deadline=None, database=None)


def fit(data, errors, threads=None, **options):
    return model(data, errors, initial=hsd.initial.Heckman(), **options).fit(threads=threads)


@functools.cache
def clean(errors):
    return fit(DATA, errors)


def assert_same(result, expected, factor=1.0, llf_error=1e-5):
    """A fit stops within 1e-5 standard errors of its top, and a Hessian from differences is good to 1e-3."""
    assert result.llf == pytest.approx(expected.llf, abs=llf_error)
    errors = expected.bse.to_numpy()
    assert_allclose(result.params * factor / errors, expected.params / errors, rtol=0, atol=1e-3)
    assert_allclose(result.bse * np.abs(factor), errors, rtol=2e-3)


@each
def test_row_order_and_threads_change_no_bit(errors):
    result = fit(DATA.sample(frac=1, random_state=0), errors, threads=3)
    assert result.llf == clean(errors).llf
    assert_array_equal(result.params, clean(errors).params)
    assert_array_equal(result.cov_params(), clean(errors).cov_params())


@each
@seeded
@given(seed=st.integers(0, 999), shift=st.integers(-3000, 3000), step=st.integers(1, 5), power=st.integers(-6, 6))
def test_ids_time_and_units_do_not_matter(errors, seed, shift, step, power):
    names = np.array([f"p{k}" for k in np.random.default_rng(seed).permutation(250)])
    result = fit(DATA.assign(id=names[DATA.id], t=shift + step * DATA.t, x=DATA.x * 10.0**power), errors)
    assert_same(result, clean(errors), np.where(result.params.index.str.endswith("x"), 10.0**power, 1))


@pytest.mark.parametrize("errors", ERRORS[:5])
def test_flipping_the_outcome_mirrors_the_fit(errors):
    result, expected = fit(DATA.assign(y=1 - DATA.y), errors), clean(errors)
    mirrored = expected.params * np.where(expected.params.index.str.contains("Intercept|x"), -1, 1)
    mirrored["Intercept"] -= mirrored["lag(y)"]
    assert result.llf == pytest.approx(expected.llf, abs=1e-5)
    assert_allclose(result.params, mirrored, atol=1e-4)


@each
def test_frequency_weights_are_repeated_people(errors):
    data = DATA.assign(w=1 + DATA.id % 3)
    repeated = pd.concat(data[data.w > k].assign(id=data.id + 1000 * k) for k in range(3))
    result, expected = fit(data, errors, freq_weights="w"), fit(repeated, errors)
    assert result.nobs == expected.nobs
    assert_same(result, expected, llf_error=1e-5)


def test_the_scale_of_sampling_weights_does_not_matter():
    small, large = (
        fit(DATA.assign(w=unit * (1 + DATA.id % 3)), "random+ar1", sampling_weights="w") for unit in (1e-3, 1e4)
    )
    assert small.cov_type == "robust"
    assert_allclose(small.params, large.params, atol=1e-5)
    assert_allclose(small.bse, large.bse, rtol=1e-3)


@seeded
@given(seed=st.integers(0, 999))
@pytest.mark.filterwarnings("ignore::hsd.HsdWarning")
def test_a_nested_model_never_fits_better(seed):
    data = normal_panel("random+ar1", 150, seed)
    llf = {errors: model(data, errors).fit().llf for errors in ERRORS[:5]}
    llf["free"] = model(data, "factor", variances="free").fit().llf
    for chain in (["iid", "random", "random+ar1"], ["iid", "ar1", "random+ar1"], ["random", "factor", "free"]):
        assert (np.diff([llf[errors] for errors in chain]) > -1e-4).all()


def test_holding_a_parameter_gives_the_smaller_model():
    for fixed, errors, gaps in (({"rho": 0}, "random", "restart"), ({"sigma_a": 0}, "ar1", "integrate")):
        result = model(DATA, "random+ar1", initial=hsd.initial.Heckman(), gaps=gaps).fit(fixed=fixed)
        assert result.llf == pytest.approx(clean(errors).llf, abs=1e-5)
        assert result.aic == pytest.approx(clean(errors).aic, abs=1e-4)


def test_a_start_with_the_wrong_signs_or_order_ends_on_the_convention():
    flipped = clean("factor").params * np.where(clean("factor").params.index.str.startswith("alpha"), -1, 1)
    assert_same(clean("factor").model.fit(start=flipped), clean("factor"))
    points = clean(hsd.MassPoints(2))
    assert_same(points.model.fit(start={"location[2]": -1.0, "weight[2]": 0.5}), points)


@pytest.mark.filterwarnings("ignore:initial='start' is inconsistent")
def test_identical_people_are_computed_once():
    data = DATA.assign(x=DATA.id % 2)
    merged = model(data, "random+ar1")
    apart = model(data.assign(x=data.x + 1e-11 * data.id), "random+ar1")
    assert merged._estimator._people.rows.count < 0.7 * apart._estimator._people.rows.count
    assert_same(merged.fit(cov_type="robust"), apart.fit(cov_type="robust"))


@each
def test_a_result_passes_between_processes(errors):
    result = pickle.loads(pickle.dumps(clean(errors)))
    assert str(result) == str(clean(errors))
    assert result.model.loglike(result.params) == pytest.approx(result.llf, abs=1e-9)


def test_several_python_threads_fit_one_model_at_once():
    expected = clean("random+ar1")
    with ThreadPoolExecutor(3) as pool:
        assert [result.llf for result in pool.map(lambda _: expected.model.fit(threads=2), range(3))] == [
            expected.llf
        ] * 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_forked_child_can_fit():
    code = """
import os, signal, hsd
model = hsd.DynamicProbit("y ~ 1", hsd.simulate.urns("distinct", 2000, 9), entity="id", time="time", errors="ar1")
expected = model.fit(threads=3).llf
if os.fork() == 0:
    signal.alarm(100)
    os._exit(0 if model.fit(threads=3).llf == expected else 1)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=200).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_fit_within_a_second(threads):
    slow = model(normal_panel(np.eye(200), 300), "random+ar1")
    assert seconds_to_stop(lambda: slow.fit(threads=threads, fixed={"rho": -0.998, "sigma_a": 5}), 1.5) < threads
