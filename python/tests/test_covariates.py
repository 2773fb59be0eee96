"""Regressions whose model is Python code, and terms on data frames."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import gammaln
from scipy import special

import asym

RNG = np.random.default_rng(0)
U = RNG.normal(size=400)
Y = RNG.poisson(np.exp(1 + 0.5 * U))
START = {"a": 1.0, "b": 0.5, "nu": 1.0}
FORMULA = {"log_density": "(a+b*u)*y - nu*lgamma(y+1)", "param": START, "integer": True, "support": (0, None)}
COUNTS = {"domain": "integer", "support": (0, None)}


def statistics(x):
    return np.column_stack([x[:, 0], x[:, 0] * x[:, 1], -special.gammaln(x[:, 0] + 1)])


def in_jax(p, x):
    return (p["a"] + p["b"] * x[1]) * x[0] - p["nu"] * gammaln(jnp.abs(x[0]) + 1)


@pytest.mark.parametrize(
    "model", [asym.Model.linear(statistics, START, **COUNTS), asym.Model.from_jax(in_jax, START, **COUNTS)]
)
def test_code_agrees_with_its_formula(model):
    frame = pd.DataFrame({"u": U, "y": Y})
    for estimator in ["ml", "ranking"]:
        written = asym.fit(**FORMULA, data=frame, given="u", estimator=estimator)
        for given in [{"data": frame, "given": "u"}, {"data": Y, "given": U}]:
            own = asym.fit(model=model, estimator=estimator, **given)
            np.testing.assert_allclose(own.estimate, written.estimate, rtol=1e-5)
            np.testing.assert_allclose(own.std_error, written.std_error, rtol=1e-4)
    planned = asym.compare(model=model, design=U[:50], estimator="ml")
    assert planned.trace == pytest.approx(asym.compare(**FORMULA, design={"u": U[:50]}, estimator="ml").trace, rel=1e-6)


def test_a_fit_gives_means_and_draws_after_pickling_and_saving(tmp_path):
    model = asym.Model.linear(statistics, START, **COUNTS)
    fit = asym.fit(model=model, data=Y, given=U)
    fit.save(tmp_path / "fit.json")
    a, b, nu = fit.estimate
    counts = np.arange(200)
    exact = [special.softmax((a + b * u) * counts - nu * special.gammaln(counts + 1)) @ counts for u in (-1, 2)]
    for copy in [fit, pickle.loads(pickle.dumps(fit)), asym.load(tmp_path / "fit.json", model)]:
        np.testing.assert_allclose(copy.mean([-1.0, 2.0]), exact, rtol=1e-7)
    assert fit.sample(design=np.full(4000, 2.0))[:, 0].mean() == pytest.approx(exact[1], rel=0.03)


def test_terms_read_a_frame_with_text_and_empty_cells():
    frame = pd.DataFrame({"y": Y, "site": pd.Categorical(np.where(U > 0, "north", "south"))})
    frame.loc[:9, "site"] = None
    model = {"log_density": "eta*y - lgamma(y+1)", "linear": {"eta": "site"}, "integer": True, "support": (0, None)}
    with pytest.raises(ValueError, match="missing="):
        asym.fit(**model, data=frame)
    fit = asym.fit(**model, data=frame, missing="drop")
    means = frame.groupby("site", observed=True).y.mean()
    assert (fit.parameters, fit.n_dropped) == (["eta.intercept", "eta.site=south"], 10)
    np.testing.assert_allclose(np.exp(np.cumsum(fit.estimate)), means, rtol=1e-6)
    np.testing.assert_allclose(fit.mean(pd.DataFrame({"site": ["south"]})), [means["south"]], rtol=1e-6)
