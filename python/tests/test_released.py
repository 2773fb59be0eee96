"""A script written against releases 72d4007 and 817c248. It changes only where a wrong result is corrected."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import asym

DATA = Path(__file__).parents[2] / "tests/data"
WELL = {"log_density": "a*x^2 - b*x^4", "param": {"a": 2, "b": 1}}
SHARED = dict.fromkeys(
    "model alpha dim mixing theta weights log_density param support integer table data columns rows noise seed threads".split()  # noqa: E501, SIM905
)
COMPUTED = dict.fromkeys(["nonlin", "gamma", "normalized", "loss", "method", "draws"])
X = stats.norm.ppf((np.random.default_rng(0).permutation(400) + 0.5) / 400)


@pytest.mark.parametrize(
    ("name", "keywords", "key", "value"),
    [
        ("mse", {"n_data": 1e4, "matrices": True, "nonlin": "nc", "alpha": "1", "method": "quad"}, "mse", 46.438437e-4),
        ("compare", {**WELL, "estimator": ("score-matching",), "n_data": 9, "plot": None}, "efficiency", 0.6475),
        ("gamma_opt", {**WELL, "nonlin": ["is"], "n_total": None, "target_mse": 1e-3, "data_cost": 1}, "n_data", 59495),
        ("fit_g2", {"degree": np.int64(3), "q_max": 10, "plot": None}, "trace_nce", 46.438437),
        ("noise_opt", {"model": "GAUSS-VAR", "family": None, "with_gamma": False, "grid": None}, "gamma", 1),
        ("fit", {"model": "gauss-var", "n_data": 99, "start": "cold", "n_noise": 200.0, "ridge": 0}, "n_noise", 200),
        ("verify", {"model": "gauss-var", "n_data": np.array([99]), "replicates": 3, "start": "truth"}, "failed", 0),
        ("sweep", {"vary": "alpha=1:2:2", "nonlin": "nc", "shard": (1, 2), "n_data": 1}, "trace", 46.438437),
        ("ladder", {"states": None, "temperatures": [0, 0.5, 1], "target_mse": 1e-3, "plot": None}, "states", 3),
    ],
)
def test_each_function_takes_its_keywords(name, keywords, key, value):
    result = getattr(asym, name)(**{**SHARED, **({} if name == "ladder" else COMPUTED), **keywords})
    assert isinstance(result, asym.Result) and getattr(result, key) == result[key] == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(
    "spelling",
    [
        {"param": "a=2,b=1", "support": "-inf:inf"},
        {"param": ["a=2", "b=1"], "support": ["-inf:inf"]},
        {"param": {"a": np.float32(2), "b": "1"}, "support": [(None, np.inf)], "seed": 2**64 - 1},
        {"param": {"a": np.array(2), "b": 1}, "support": np.array([-np.inf, np.inf]), "normalized": np.False_},
    ],
)
def test_values_keep_their_spellings(spelling):
    found = asym.mse(log_density=WELL["log_density"], nonlin=["nc,nce"], **spelling)
    assert found.trace == pytest.approx([54.97533688] * 2)


def test_sweeps_keep_their_spellings():
    for vary in ({"gamma": (1, 4, 3, "log")}, {"gamma": [1, 4, 3, "log"]}, {"gamma": "1:4:3:log"}, ["gamma=1:4:3:log"]):
        assert asym.sweep(vary, nonlin="nc", shard="1/1").gamma.tolist() == [1, 2, 4]


@pytest.mark.filterwarnings("ignore::asym.AsymWarning")
def test_results_keep_the_keys_of_the_command_line():
    for line in (DATA / "released-72d4007.jsonl").read_text().splitlines():
        case = json.loads(line)
        if case["output"] and (match := re.fullmatch(r"mbar --table (\S+)|compare", case["args"])):
            result = asym.mbar(table=DATA / match[1]) if match[1] else asym.compare()
            assert all(hasattr(result, key) for key in case["output"]["results"][0])
            assert case["output"]["problem"].keys() <= result.problem.keys()


def test_data_models_and_noises(tmp_path):
    frame = pd.DataFrame({"name": "n", "x": X, "chain": np.repeat(["a", "b"], 200)})
    statistics = lambda x: np.column_stack([x, x**2])  # noqa: E731
    models = [
        asym.Model.formula("a*x + b*x^2", {"a": 0, "b": -1}, support=None, integer=False),
        asym.Model.linear(statistics, None, names=["a", "b"], base=None, dim=1, support=None, domain="real"),
        asym.Model(lambda t, x: statistics(x) @ t, lambda _, x: statistics(x), [0, -1], names=["a", "b"], kinks=False),
    ]
    for model in models:
        fit = asym.fit(model=model, data=frame, columns="x", noise=stats.norm(0, 2), gamma=0.5, matrices=True)
        assert (fit.parameters, fit.rows, fit.problem["data"]) == (["a", "b", "c"], "chains", "<array>")
        assert (np.abs(fit.estimate[:2] - [0, -0.5]) < 2 * fit.std_error[:2]).all() and fit.covariance.shape == (3, 3)
        assert model.unflatten(fit.estimate)[0] == fit.estimate[0]
    chains = np.column_stack([X**3, X]).reshape(2, 200, 2)
    assert asym.fit(model=models[1], data=chains, columns=[2], gamma=1).n_data == 400
    assert isinstance(fit.plot(tmp_path / "fit.svg"), asym.Chart) and len(fit.to_pandas()) == 3
    assert json.loads(pickle.loads(pickle.dumps(fit)).to_json())["results"][0]["log_z"] == fit.log_z


def test_normalisers():
    options = {"support": (None, None), "noise": None, "n_noise": 800, "rows": "independent", "seed": 1, "threads": 1}
    found = asym.marginal_likelihood(X, lambda x: -(x[0] ** 2) / 2, vectorized=False, **options)
    assert abs(found.log_z - np.log(2 * np.pi) / 2) < 4 * found.c_std_error
    u_kn = np.array([X**2 / 2, X**2 / 2 + 1])
    found = asym.mbar(u_kn=u_kn, N_k=[200, 200], table=None, columns=None, rows="independent", plot=None, threads=1)
    assert found.free_energy == pytest.approx([0, 1]) and found.states == ["0", "1"]
    assert issubclass(asym.AsymWarning, UserWarning) and isinstance(asym.__version__, str) and callable(asym.figures)


def test_posteriors_and_bayes_factors():
    bell = lambda x: -(x[:, 0] ** 2) / 2  # noqa: E731
    first = asym.Posterior(draws=X.reshape(2, 200, 1), log_posterior=bell, support=None, log_posterior_values=None)
    second = asym.Posterior(X.reshape(2, 200, 1), lambda x: bell(x) - 1, (None, None), -(X**2) / 2 - 1)
    assert all(callable(getattr(asym.Posterior, f"from_{name}")) for name in ("numpyro", "pymc", "emcee"))
    weighted = asym.marginal_likelihood(X, bell, weights=np.ones(400), log_posterior_values=-(X**2) / 2)
    bridged = asym.fit(model=asym.Model(lambda _, x: bell(x) - 1), data=X)
    for pair in ((first, second), (weighted, bridged)):
        factor = asym.bayes_factor(first=pair[0], second=pair[1])
        assert isinstance(factor, asym.BayesFactor) and abs(factor.log_bayes_factor - 1) < 4 * factor.std_error


def test_tables_with_roles_and_the_extras_of_mbar():
    herd, roles = pd.read_csv(DATA / "herd.csv"), {"offset": "shift", "row_weights": "w", "categories": None}
    fit = asym.fit(table=herd, source="used", sets=herd.step, groups="animal", columns=["x", "z"], **roles)
    assert fit.n_sets == 160 and fit.noise_needed > 3 and fit.estimate_more_noise.shape == (2,)
    extras = {"average": "x", "profile": ("x", -1, 4, 5), "at": "e", "matrices": True, "budget": 100}
    found = asym.mbar(table=DATA / "windows.csv", **extras)
    assert found.average["x"].shape == (5,) and found.covariance.shape == (5, 5) and found.n_next.sum() == 100


def test_the_pickles_of_817c248_open():
    stored = pickle.loads((Path(__file__).parent / "results-817c248.pickle").read_bytes())
    assert asym.bayes_factor(stored["first"], stored["second"]) == stored["factor"]
    assert stored["factor"].log_bayes_factor == pytest.approx(-1, abs=0.05) and "second" in str(stored["factor"])
    assert stored["sets"].n_sets == 160 and len(stored["sets"].to_pandas()) == 2 and "ranking" in str(stored["sets"])
    assert stored["states"].average["x"].shape == (5,) and stored["posterior"].draws.shape == (2, 200, 1)
