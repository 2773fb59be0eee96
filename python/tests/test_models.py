"""Models and noises that are Python code."""

import traceback

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import asym

WELL = asym.Model.formula("a*x^2 - b*x^4", {"a": 2, "b": 1})
GAMMA = {"support": (0, None)}


def powers(x):
    return np.column_stack([x**2, -(x**4)])


def gamma_density(theta, x):
    return (theta[0] - 1) * np.log(x[:, 0]) - x[:, 0] / theta[1]


def gamma_score(theta, x):
    return np.column_stack([np.log(x), x / theta[1] ** 2])


def assert_same_fit(own, other, tolerance=1e-6):
    assert own.status == other.status == "converged"
    np.testing.assert_allclose(own.estimate, other.estimate, rtol=tolerance)
    np.testing.assert_allclose(own.std_error, other.std_error, rtol=100 * tolerance)


@pytest.mark.parametrize(
    "model",
    [
        asym.Model.linear(powers, {"a": 2, "b": 1}),
        asym.Model(lambda theta, x: powers(x) @ theta, lambda _, x: powers(x), {"a": 2, "b": 1}),
        asym.Model(lambda theta, x: (powers(x) @ theta, powers(x)), params=[2, 1], names=["a", "b"]),
        asym.Model.from_jax(lambda p, x: p["a"] * x**2 - p["b"] * x**4, {"a": 2, "b": 1}),
        asym.Model.from_jax(lambda p, x: p["a"] * x[:, 0] ** 2 - p["b"] * x[:, 0] ** 4, {"a": 2.0, "b": 1.0}),
    ],
)
def test_every_kind_of_model_agrees_with_its_formula(model):
    assert asym.mse(model=model, nonlin="nce").trace == pytest.approx(54.97533688, rel=1e-8)
    data = stats.dweibull(3).rvs(500, random_state=0)
    own = asym.fit(model=model, data=data)
    assert own.parameters == ["a", "b", "c"]
    assert_same_fit(own, asym.fit(model=WELL, data=data))
    traces = [asym.sweep({"a": (1, 2, 2)}, model=own, nonlin="nce").trace for own in (model, WELL)]
    np.testing.assert_allclose(*traces, rtol=1e-8)


def test_functions_are_called_on_large_batches_inside_the_support(rng):
    sizes, data = [], rng.gamma(3, 2, (20_000, 1))

    def log_density(theta, x):
        assert x.min() >= 0
        sizes.append(len(x))
        return gamma_density(theta, x)

    own = asym.fit(model=asym.Model(log_density, gamma_score, [2, 1], **GAMMA), data=data, gamma=0.5)
    formula = asym.Model.formula("(k-1)*log(x) - x/s", {"k": 2, "s": 1}, **GAMMA)
    assert_same_fit(own, asym.fit(model=formula, data=data, gamma=0.5))
    assert np.median(sizes) > 4000


def test_a_linear_fit_computes_its_statistics_once(rng):
    sizes = []

    def statistics(x):
        sizes.append(len(x))
        return np.column_stack([x, x**2, x[:, 0] * x[:, 1]])

    noise = stats.multivariate_normal(np.zeros(5), 2 * np.eye(5))
    fit = asym.fit(model=asym.Model.linear(statistics), data=rng.normal(size=(3000, 5)), noise=noise, n_noise=9000)
    assert sum(sizes) < 13_000
    assert np.abs((fit.estimate[:-1] - np.repeat([0, -0.5, 0], [5, 5, 1])) / fit.std_error[:-1]).max() < 3.5


def test_binary_units_keep_the_coding_of_the_data(rng):
    data = rng.random((2000, 3)) < [0.2, 0.5, 0.7]
    for noise in (None, stats.bernoulli(0.5)):
        fit = asym.fit(model=asym.Model.linear(lambda x: x, domain="binary"), data=data, noise=noise)
        assert np.abs((fit.estimate[:3] - stats.logistic.ppf([0.2, 0.5, 0.7])) / fit.std_error[:3]).max() < 3


@pytest.mark.parametrize("factor", [-1, 1.02, np.nan])
def test_a_wrong_score_is_refused_by_name(rng, factor):
    model = asym.Model(gamma_density, lambda theta, x: gamma_score(theta, x) * [1, factor], {"k": 2, "s": 1}, **GAMMA)
    for options in ({"data": rng.gamma(3, 2, 100)}, {}):
        with pytest.raises(ValueError, match="score of 's'"):
            asym.mse(model=model, **options)


def test_right_scores_pass_with_kinks_single_precision_and_odd_scales(rng):
    for scale in (1e-6, 1, 1e6):
        for kind in (np.float32, np.float64):
            laplace = asym.Model(
                lambda theta, x, kind=kind: (-np.abs(x - theta[0]) / theta[1]).astype(kind),
                lambda theta, x: np.column_stack([np.sign(x - theta[0]), np.abs(x - theta[0]) / theta[1]]) / theta[1],
                [0.0, scale],
                kinks=True,
            )
            with pytest.warns(asym.AsymWarning, match="kinks"):
                assert asym.fit(model=laplace, data=rng.laplace(0, scale, 300), gamma=1).status == "converged"


def test_an_exception_reaches_the_caller_with_its_traceback(rng):
    calls = []

    def fails_later(x):
        calls.append(1)
        if len(calls) > 2:
            raise ValueError("my own --fault")
        return powers(x)

    with pytest.raises(ValueError, match="my own --fault") as caught:
        asym.fit(model=asym.Model.linear(fails_later), data=rng.normal(size=500))
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "fails_later"
    with pytest.raises(ValueError, match="shape"):
        asym.fit(model=asym.Model(lambda _, x: -(x**2).sum()), data=rng.normal(size=(500, 2)))
    assert asym.mse(nonlin="nc").status == "finite"


def test_jax_keeps_names_and_structure_and_leaves_its_precision_alone(rng):
    params = {"layer": {"mean": jnp.zeros(2)}, "scales": [jnp.ones((1, 2))]}
    model = asym.Model.from_jax(lambda p, x: -jnp.sum(((x - p["layer"]["mean"]) / p["scales"][0]) ** 2) / 2, params)
    data = rng.normal([1, -1], [1, 2], (1000, 2))
    fit = asym.fit(model=model, data=data)
    assert fit.parameters == ["layer.mean[0]", "layer.mean[1]", "scales[0][0][0]", "scales[0][0][1]", "c"]
    formula = asym.Model.formula("-((x1-m)/s)^2/2 - ((x2-n)/t)^2/2", {"m": 0, "n": 0, "s": 1, "t": 1})
    assert_same_fit(fit, asym.fit(model=formula, data=data))
    assert model.unflatten(fit.estimate)["scales"][0].shape == (1, 2) and jnp.ones(1).dtype == jnp.float32
    best = asym.noise_opt(model=model, data=data, nonlin="nce", family="gaussian", loss="kl")
    exact = asym.noise_opt(model=formula, data=data, nonlin="nce", family="gaussian", loss="kl")
    assert abs(best.trace - exact.trace) < 4 * best.error


class Flow:
    def sample(self, count):
        return 2 * np.random.standard_normal((count, 1))

    def log_prob(self, x):
        return stats.norm(0, 2).logpdf(x[:, 0])


class SeededFlow:
    def sample(self, count, rng):
        return rng.normal(0, 2, count)

    def log_density(self, x):
        return stats.norm(0, 2).logpdf(x)


@pytest.mark.parametrize(
    "noise", [stats.norm(0, 2), stats.multivariate_normal([0], [[4]]), stats.Normal(sigma=2), Flow(), SeededFlow()]
)
def test_any_distribution_is_a_noise_and_the_seed_decides(noise):
    named = asym.mse(model=WELL, noise="gaussian:mean=0,sd=2", nonlin="nce").trace
    assert asym.mse(model=WELL, noise=noise, nonlin="nce").trace == pytest.approx(named, rel=1e-8)
    fit = lambda **options: asym.fit(model=WELL, noise=noise, n_data=3000, **options)  # noqa: E731
    assert fit(seed=1) == fit(seed=1, threads=1) != fit(seed=2)
    assert np.abs((fit().estimate - fit().truth) / fit().std_error).max() < 3.5


def test_one_variable_stands_for_independent_copies(rng):
    data, model = rng.normal(size=(2000, 3)), asym.Model(lambda _, x: -(x**2).sum(axis=1) / 2)
    for noise in (stats.t(5), stats.norm([0, 0.5, 0], [1, 2, 1])):
        fit = asym.fit(model=model, data=data, noise=noise)
        assert abs(fit.log_z - 1.5 * np.log(2 * np.pi)) < 3 * fit.c_std_error


@pytest.mark.filterwarnings("ignore::asym.AsymWarning")
def test_a_marginal_likelihood_from_chains_covers(rng):
    from scipy.signal import lfilter

    def z_score(seed):
        normal = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(4, 1100, 2)), axis=1)[:, 100:]
        draws = stats.gamma(4).ppf(stats.norm.cdf(normal))
        log_posterior = lambda x: (3 * np.log(x) - x).sum(axis=1)  # noqa: E731
        found = asym.marginal_likelihood(draws, log_posterior, support=(0, None), seed=seed)
        return (found.log_z - 2 * np.log(6)) / found.c_std_error

    coverage = np.mean([abs(z_score(seed)) < 1.96 for seed in range(400)])
    print("coverage", coverage)
    assert 0.92 <= coverage <= 0.975
