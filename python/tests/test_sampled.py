"""Python models in more variables than quadrature takes, and the calls that quadrature makes."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import asym

CHAIN = {"a": 1.0, "b": 1.0, "j": 0.8}


def statistics(x):
    return np.column_stack([(x**2).sum(axis=1), -((x**2) ** 2).sum(axis=1), (x[:, 1:] * x[:, :-1]).sum(axis=1)])


def test_a_numpy_model_is_sampled():
    found = asym.mse(model=asym.Model.linear(statistics, CHAIN, dim=8), nonlin="nce", loss="theta", draws=6e4)
    assert abs(found.trace - 17.421938) < 4 * found.error < 1.5
    gammas = asym.Model(lambda _, x: stats.gamma.logpdf(x, 3).sum(axis=1) + 2, dim=4, support=(0, None))
    drawn = asym.sample(model=gammas, n_data=2000, draws=3e4)
    assert abs(drawn.log_z - 2) < 4 * drawn.log_z_error and drawn.to_pandas().shape == drawn.draws.shape == (2000, 4)
    assert stats.kstest(drawn.draws[:, 3], stats.gamma(3).cdf).pvalue > 1e-3


def test_an_error_in_the_function_is_raised():
    with pytest.raises(ZeroDivisionError):
        asym.sample(model=asym.Model(lambda _, x: 1 / 0, dim=5))


def test_a_grid_takes_few_calls():
    sizes = []
    model = asym.Model.linear(lambda x: sizes.append(len(x)) or statistics(x), CHAIN | {"j": 0.6}, dim=3)
    assert asym.mse(model=model, nonlin="nce", loss="theta").trace == pytest.approx(33.62729523, rel=1e-8)
    assert len(sizes) < 3000 and max(sizes) > 50_000


def test_a_jax_model_has_score_matching_unless_a_score_has_a_kink(rng):
    data, text = rng.gamma(4, size=(1000, 2)), "a*log(x1*x2)-b*(x1+x2)+s*sin(x1*x2/9)"
    params, options = {"a": 3.0, "b": 1.0, "s": 0.1}, {"estimator": "score-matching", "data": data}
    model = asym.Model.from_jax(
        lambda p, x: p["a"] * jnp.log(x).sum() - p["b"] * x.sum() + p["s"] * jnp.sin(x.prod() / 9),
        params,
        support=(0, None),
    )
    found, formula = (
        asym.fit(model=model, **options),
        asym.fit(log_density=text, param=params, support=(0, None), **options),
    )
    np.testing.assert_allclose([found.estimate, found.std_error], [formula.estimate, formula.std_error], rtol=1e-5)
    well = asym.Model.from_jax(lambda p, x: p[0] * x[0] ** 2 - p[1] * x[0] ** 4, np.array([2.0, 1.0]), dim=1)
    expected = asym.compare(log_density="a*x^2-b*x^4", param={"a": 2, "b": 1}, estimator="score-matching").trace
    assert asym.compare(model=well, estimator="score-matching").trace == pytest.approx(expected)
    kinked = asym.Model.from_jax(lambda p, x: -p[0] * jnp.abs(x - 4).sum() - p[1] * (x**2).sum(), np.ones(2))
    with pytest.warns(asym.AsymWarning, match="kinks"):
        assert asym.fit(model=kinked, **options).status == "inapplicable"
