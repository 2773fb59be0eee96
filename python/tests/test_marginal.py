"""Marginal likelihoods from draws as samplers give them."""

import numpy as np
import pytest
from scipy import special, stats
from support import says, says_only

import asym

pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning")
COUNTS, WAITS = np.array([12, 5, 3]), np.array([0.3, 1.2, 0.7, 2.1, 0.4])
#: Shares with a flat prior and multinomial counts; a rate with a unit exponential prior and exponential waits.
EXACT = np.log(2 / (21 * 22)) + special.gammaln(6) - 6 * np.log(1 + WAITS.sum())


def normal(x):
    return stats.norm.logpdf(x).sum(axis=1)


def chains(rng, shape, rho):
    x = rng.normal(size=shape)
    for step in range(1, shape[1]):
        x[:, step] = rho * x[:, step - 1] + np.sqrt(1 - rho**2) * x[:, step]
    return x


def coverage(fits):
    return np.mean([abs(fit.log_z) < 1.96 * fit.c_std_error for fit in fits])


@pytest.mark.parametrize(
    ("margin", "dim", "largest"),
    [
        (stats.lognorm(1), 30, 0.008),
        (stats.gamma(1.5), 20, 0.006),
        (stats.beta(2, 5), 12, 0.004),
        (stats.cauchy(), 20, 0.02),
    ],
)
def test_bounded_and_heavy_variables_are_learned_in_any_units(rng, margin, dim, largest):
    errors = []
    for seed in range(10):
        units = np.exp(rng.normal(0, 3, dim))
        found = asym.marginal_likelihood(
            margin.rvs((4, 1000, dim), random_state=rng) * units,
            lambda x, units=units: margin.logpdf(x / units).sum(axis=1),
            support=np.outer(units, margin.support()).tolist(),
            seed=seed,
        )
        errors.append(found.log_z - np.log(units).sum())
    assert np.sqrt(np.mean(np.square(errors))) < largest


def test_chains_are_covered_along_either_axis(rng):
    draws = [chains(rng, (4, 1000, 4), 0.9) for _ in range(300)]
    fits = [asym.marginal_likelihood(each, normal, seed=seed) for seed, each in enumerate(draws)]
    assert 0.92 <= coverage(fits) <= 0.975
    with pytest.warns(asym.AsymWarning, match="axis"):
        assert asym.marginal_likelihood(draws[0].swapaxes(0, 1), normal, seed=0).log_z == pytest.approx(fits[0].log_z)


def test_copies_count_as_one_draw_and_ties_do_not(rng):
    resampled, weighted = [], []
    for seed in range(200):
        x = rng.normal(0, 1.3, (1200, 5))
        weights = np.exp(normal(x) - normal(x / 1.3))
        resampled.append(asym.marginal_likelihood(rng.choice(x, 4000, p=weights / weights.sum()), normal, seed=seed))
        weighted.append(asym.marginal_likelihood(x, normal, weights=weights, seed=seed))
    assert coverage(resampled) > 0.9 and coverage(weighted) > 0.9 and says(resampled[0], "copies")
    for decimals in (1, 2, 3):
        assert says_only(asym.marginal_likelihood(rng.normal(size=(3000, 1)).round(decimals), normal), "do not follow")


def test_a_warm_up_is_named_and_settled_chains_are_not(rng):
    for rho in (0, 0.9):
        fits = [asym.marginal_likelihood(chains(rng, (4, 1000, 3), rho), normal) for _ in range(150)]
        assert np.mean([bool(fit.warnings) for fit in fits]) < 0.015
    cold = chains(rng, (4, 1000, 3), 0.9) + 8 * 0.9 ** np.arange(1000)[:, None]
    found = asym.marginal_likelihood(cold, normal)
    assert says(found, "warm-up") and not asym.marginal_likelihood(cold[:, 100:], normal).warnings


def test_a_column_that_has_no_density_is_named(rng):
    x, shares = rng.normal(size=(2000, 2)), rng.dirichlet([2, 3, 4], 2000)
    for extra, cause in [
        (np.ones(2000), "3.* constant"),
        (rng.integers(3, size=2000), "3.* discrete"),
        (shares, "5.* one"),
        (shares.round(3), "5.* one"),
    ]:
        with pytest.raises(ValueError, match=cause):
            asym.marginal_likelihood(np.column_stack([x, extra]), normal)
    assert asym.marginal_likelihood(x.round(1), normal).status == "converged"


def test_nan_beyond_a_constraint_is_outside_the_support(rng):
    def dirichlet(x):
        with np.errstate(invalid="ignore"):
            return np.log(np.column_stack([x, 1 - x.sum(axis=1)])).sum(axis=1) + np.log(120)

    found = asym.marginal_likelihood(rng.dirichlet([2, 2, 2], 4000)[:, :2], dirichlet)
    assert abs(found.log_z) < 4 * found.c_std_error and says(found, "NaN")


def test_a_density_of_other_draws_names_the_likely_causes(rng):
    found = asym.marginal_likelihood(np.log(rng.gamma(3, size=(4000, 2))), lambda y: (2 * y - np.exp(y)).sum(axis=1))
    assert says(found, "Jacobian") and not says(found, "-c")


def test_stored_values_halve_the_evaluations_and_are_checked(rng):
    x, evaluated = rng.normal(size=(4, 500, 3)), []
    values = normal(x.reshape(-1, 3)).reshape(4, 500)
    found = asym.marginal_likelihood(x, lambda y: evaluated.append(len(y)) or normal(y), log_posterior_values=values)
    assert (
        found.log_z == pytest.approx(asym.marginal_likelihood(x, normal).log_z, abs=1e-9)
        and sum(evaluated) < 0.6 * 4000
    )
    with pytest.raises(ValueError, match="stored"):
        asym.marginal_likelihood(x, normal, log_posterior_values=values + 1)


@pytest.mark.parametrize("as_arguments", [True, False])
def test_one_call_from_numpyro(as_arguments):
    import jax
    import numpyro
    from numpyro import distributions, infer

    def model(counts=COUNTS, waits=WAITS):
        numpyro.sample(
            "counts",
            distributions.Multinomial(20, numpyro.sample("shares", distributions.Dirichlet(np.ones(3)))),
            obs=counts,
        )
        numpyro.sample(
            "waits", distributions.Exponential(numpyro.sample("rate", distributions.Exponential(1))), obs=waits
        )

    mcmc = infer.MCMC(
        infer.NUTS(model), num_warmup=300, num_samples=1500, num_chains=2, chain_method="vectorized", progress_bar=False
    )
    args, kwargs = ([COUNTS], {"waits": WAITS}) if as_arguments else ([], {})
    mcmc.run(jax.random.key(0), *args, **kwargs)
    found = asym.marginal_likelihood(asym.Posterior.from_numpyro(mcmc, *args, **kwargs))
    assert abs(found.log_z - EXACT) < 4 * found.c_std_error < 0.03


def test_rows_of_matrices_are_no_chains_and_chains_of_them_are(rng):
    for lead, rest in [((2000,), 3), ((4, 500), 3), ((64, 40), 3), ((2000,), 20)]:
        draws = {"b": rng.normal(size=(*lead, rest)), "W": rng.normal(size=(*lead, rest, 2))}
        found = asym.marginal_likelihood(draws, lambda x: -(x * x).sum(axis=1) / 2)
        assert abs(found.log_z - 1.5 * rest * np.log(2 * np.pi)) < 4 * found.c_std_error


def test_stan_s_own_columns_are_no_variables(rng):
    import pandas as pd

    x, steps = chains(rng, (4, 500, 2), 0.8), np.arange(2000)
    rows = x.reshape(-1, 2)
    own = {"chain__": steps // 500 + 1.0, "iter__": steps % 500 + 1.0, "draw__": steps + 1.0, "lp__": normal(rows)}
    frame = pd.DataFrame(own | {"stepsize__": 0.5, "divergent__": 0.0, "a": rows[:, 0], "b": rows[:, 1]})
    found = asym.marginal_likelihood(frame, normal)
    assert found.log_z == pytest.approx(asym.marginal_likelihood(x, normal).log_z) and not found.warnings
    assert says(asym.marginal_likelihood(frame.assign(divergent__=steps < 7), normal), "7 of the sampler's")


def test_rounded_draws_that_pile_up_at_a_bound_are_named(rng):
    def warns(draws):
        return says(asym.marginal_likelihood(draws, stats.beta(2, 0.3).logpdf, support=(0, 1)), "pile up")

    draws = rng.beta(2, 0.3, 4000)
    assert warns(np.minimum(draws.astype(np.float32), np.float32(1 - 1e-7))) and not warns(draws)
    with pytest.raises(ValueError, match="pile up"):
        asym.marginal_likelihood(draws.astype(np.float32), stats.beta(2, 2).logpdf, support=(0, 1))
    for _ in range(50):
        plain = rng.beta(6, 6, 4000).astype(np.float32)
        assert not any(map(warns, [plain, plain.round(2), rng.choice(plain[:500], 4000), plain[:800].repeat(5)]))


def test_emcee_s_pool_may_be_closed(rng):
    from multiprocessing.pool import ThreadPool

    import emcee

    with ThreadPool(1) as pool:
        sampler = emcee.EnsembleSampler(8, 2, lambda x, c: (c - x @ x / 2, x[0]), args=[1.0], pool=pool)
        sampler.run_mcmc(emcee.State(rng.normal(size=(8, 2)), random_state=np.random.RandomState(0).get_state()), 600)
    found = asym.marginal_likelihood(asym.Posterior.from_emcee(sampler, discard=50))
    assert abs(found.log_z - 1 - np.log(2 * np.pi)) < 4 * found.c_std_error and sampler.pool is pool


def test_one_call_from_emcee_and_a_bayes_factor(rng):
    import emcee

    def log_posterior(x):
        shares = np.column_stack([x[:, :2], 1 - x[:, :2].sum(axis=1)])
        inside = (shares > 0).all(axis=1) & (x[:, 2] > 0)
        shares, rate = np.where(inside[:, None], shares, 1 / 3), np.abs(x[:, 2])
        value = np.log(2) + stats.multinomial.logpmf(COUNTS, 20, shares) + 5 * np.log(rate) - rate * (1 + WAITS.sum())
        return np.where(inside, value, -np.inf)

    sampler = emcee.EnsembleSampler(24, 3, log_posterior, vectorize=True)
    start = emcee.State(rng.normal([0.5, 0.3, 1], 0.03, (24, 3)), random_state=np.random.RandomState(0).get_state())
    sampler.run_mcmc(start, 1500)
    found = asym.marginal_likelihood(asym.Posterior.from_emcee(sampler, discard=200, support=(0, np.inf)))
    assert abs(found.log_z - EXACT) < 4 * found.c_std_error < 0.04
    factor = asym.bayes_factor(found, asym.Posterior(rng.normal(size=(2, 500, 1)), normal))
    assert abs(factor.log_bayes_factor - EXACT) < 4 * factor.std_error and "for the second model" in str(factor)


def test_a_learned_noise_serves_fits_and_plans(rng):
    options = {"log_density": "(a-1)*log(x)-b*x", "support": (0, np.inf), "data": rng.gamma(1.5, size=2000)}
    learned, plain = (asym.fit(noise=noise, gamma=1, **options) for noise in ("learned", "gaussian"))
    assert (learned.std_error < plain.std_error).all() and abs(learned.estimate[0] - 1.5) < 4 * learned.std_error[0]
    best, ml = asym.compare(noise="learned", estimator=["nce", "ml"], **options)
    assert best.trace == pytest.approx(2 * ml.trace, rel=0.1)
