"""A fit as a model: its methods, its pickles and its files."""

import pickle

import numpy as np
import pytest
from scipy import stats

import asym


def gamma_statistics(x):
    return np.column_stack([np.log(x), -x])


GAMMA = asym.Model.linear(gamma_statistics, {"power": 1, "rate": 1}, support=(0, None))


def test_a_fit_evaluates_samples_derives_and_plans_without_fitting_again(rng, tmp_path):
    x = rng.gamma(3, 2, 2000)
    fit = asym.fit(model=GAMMA, data=x, test="power=2")
    law = stats.gamma(fit.params["power"] + 1, scale=1 / fit.params["rate"])
    assert fit.log_likelihood == pytest.approx(law.logpdf(x).sum())
    assert stats.kstest(fit.sample(2000)[:, 0], law.cdf).pvalue > 1e-3
    np.testing.assert_allclose(np.diag(fit.covariance), fit.bse**2)
    np.testing.assert_allclose(fit.conf_int(), fit.summary()[["lower", "upper"]])
    assert "<th>rate</th>" in fit._repr_html_() and fit.cov_params().loc["rate", "power"] > 0
    fit.save(tmp_path / "fit.json")
    plan = asym.gamma_opt(model=fit, nonlin="nce").gamma
    for copy in (fit, pickle.loads(pickle.dumps(fit)), asym.load(tmp_path / "fit.json", GAMMA)):
        np.testing.assert_allclose(copy.log_density([1.0, 5.0]), law.logpdf([1.0, 5.0]))
        assert copy.derive({"mean": "(power+1)/rate"})["estimate"] == pytest.approx([law.mean()])
        assert copy.test("power=2") == fit.tests[0]
        assert asym.gamma_opt(model=copy, nonlin="nce").gamma == pytest.approx(plan)
    with pytest.raises(ValueError, match=r"asym\.load"):
        asym.load(tmp_path / "fit.json").sample(3)


def test_fits_of_any_kind_are_compared_and_a_model_that_does_not_pickle_leaves_its_numbers(rng, tmp_path):
    x = rng.gamma(2, 2, 2000)
    lognormal = asym.Model.linear(
        lambda x: np.column_stack([np.log(x), -(np.log(x) ** 2)]), {"a": 0, "b": 1}, support=(0, None)
    )
    fits = [
        asym.fit(model=GAMMA, data=x),
        asym.fit(model=lognormal, data=x, estimator="ranking"),
        tmp_path / "formula.json",
    ]
    asym.fit(log_density="-b*x", param={"b": 1}, support=(0, None), data=x, estimator="ml", save=fits[2])
    found = asym.select(fits, data=x)
    assert found.worse == [False, True, True] and found.held_out == [False] * 3
    assert found.criterion[0] == pytest.approx(fits[0].log_likelihood - fits[0].optimism)
    assert asym.select(fits, data=rng.gamma(2, 2, 500)).held_out == [True] * 3
    copy = pickle.loads(pickle.dumps(fits[1]))
    assert copy.derive("2*a")["estimate"] == pytest.approx([2 * fits[1].params["a"]])
    with pytest.raises(ValueError, match="code"):
        copy.log_density([1.0])


def test_a_table_scores_new_rows(rng):
    cover, used = rng.choice(["field", "forest"], 600), np.arange(600) < 200
    fit = asym.fit(table={"used": used, "cover": cover}, source="used", categories="cover")
    assert fit.log_density({"cover": ["forest"]}) == pytest.approx([fit.params["cover=forest"] + fit.c])
