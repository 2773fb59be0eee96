"""JAX and NumPyro as notebooks use them: in single precision, with global arrays."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.contrib.control_flow import scan
from scipy import stats
from support import says

import asym

pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning")


def evidence(model, *args, accept=0.8):
    kernel = numpyro.infer.NUTS(model, target_accept_prob=accept)
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=400, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0), *args)
    return asym.marginal_likelihood(asym.Posterior.from_numpyro(mcmc, *args))


def assert_finds(found, exact):
    assert abs(found.log_z - exact) < 4 * found.c_std_error < 0.1 and not found.warnings


@pytest.mark.parametrize("is_jitted", [False, True])
def test_a_function_works_before_and_after_a_fit(rng, is_jitted):
    scale, data = np.array([1.0, 0.3]), rng.normal(size=(500, 2))

    def energy(p, x):
        return -jnp.sum(p * scale * x**2) + 0.1 * x[0]

    energy = jax.jit(energy) if is_jitted else energy
    before = energy(jnp.ones(2), jnp.ones(2))
    found = asym.fit(model=asym.Model.from_jax(energy, np.ones(2)), data=data, gamma=1)
    formula = asym.fit(log_density="-a*x1^2-0.3*b*x2^2+0.1*x1", param={"a": 1, "b": 1}, data=data, gamma=1)
    np.testing.assert_allclose(found.estimate, formula.estimate, rtol=1e-8)
    for again in (energy, jax.jit(lambda p, x: energy(p, x))):
        assert again(jnp.ones(2), jnp.ones(2)).dtype == before.dtype == np.float32
        assert again(jnp.ones((1, 2)), jnp.ones(2)) == pytest.approx(before)


@jax.custom_vjp
def doubled(x):
    return 2 * x


doubled.defvjp(lambda x: (2 * x, None), lambda _, slope: (2 * slope,))
MATRIX = np.array([[2.0, 0.5], [0.5, 1.0]])
PARTS = {
    "scan": lambda v: jax.lax.scan(lambda total, y: (0.7 * total + y, total), 0.0, v)[0],
    "cond": lambda v: jax.lax.cond(v[0] > 0, lambda: v[1] ** 2, lambda: jnp.sin(v[0])),
    "while": lambda v: v[1] * jax.lax.while_loop(lambda s: s < 3, lambda s: s + 0.25, jax.lax.stop_gradient(v[0])),
    "scatter": lambda v: jnp.zeros(3).at[np.array([2, 2])].add(v).at[0].set(v[1])[np.array([0, 2])].prod(),
    "solve": lambda v: (
        v @ jnp.linalg.solve(MATRIX + jnp.outer(v, v), v) + jnp.linalg.slogdet(MATRIX + jnp.outer(v, v))[1]
    ),
    "special": lambda v: jax.nn.logsumexp(v) + jax.scipy.special.gammaln(1 + v @ v) + jax.nn.softplus(v).sum(),
    "sort": lambda v: jnp.sort(v)[0] + v[jnp.argmax(v)] + jnp.abs(jnp.fft.fft(v)).sum() + jnp.copysign(v[0], v[1]),
    "rules": lambda v: jax.checkpoint(lambda v: doubled(v) @ jax.nn.relu(v))(v.astype(float)),
}


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_every_operation_is_raised_to_double_precision(rng, part):
    theta, x = rng.normal(size=2), rng.normal(size=(5, 2))
    functions = asym.Model.from_jax(lambda p, x: part(p * x), theta)._definition.functions
    found = functions.values_and_scores(theta, x)
    with jax.enable_x64(True):
        expected = jax.vmap(jax.value_and_grad(lambda p, x: part(p * x)), (None, 0))(theta.copy(), x.copy())
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11)


def test_the_user_s_precision_reaches_the_callbacks(rng):
    seen = set()

    def log_posterior(x):
        seen.add(jnp.asarray(x).dtype.name)
        return -jnp.sum(x * x, axis=1) / 2

    with jax.enable_x64(True):
        asym.marginal_likelihood(rng.normal(size=(500, 2)), log_posterior)
        offset = jnp.array(1e9 + 0.5)
        model = asym.Model.from_jax(lambda p, x: -((x - p + (offset - 1e9)) ** 2) / 2, 0.0)
    data = rng.normal(size=300)
    assert asym.fit(model=model, data=data, estimator="ml").estimate[0] == pytest.approx(data.mean() + 0.5)
    assert seen == {"float64"}


def test_global_arrays_and_a_dict_in_its_own_order(rng):
    x, y = rng.normal(size=(2, 2, 20))

    def model(scales):
        for k, (name, scale) in enumerate(scales.items()):
            numpyro.sample(
                f"y{k}", dist.Normal(numpyro.sample(name, dist.Normal(0, scale)) * x[k] + x.sum(0)), obs=y[k]
            )

    laws = [
        stats.multivariate_normal(x.sum(0), s**2 * np.outer(x[k], x[k]) + np.eye(20)) for k, s in enumerate((5, 0.1))
    ]
    assert_finds(evidence(model, {"z": 5.0, "a": 0.1}), laws[0].logpdf(y[0]) + laws[1].logpdf(y[1]))


def test_a_scan_over_single_precision_data(rng):
    y = rng.normal(size=30).astype(np.float32)

    def model(y):
        rho = numpyro.sample("rho", dist.Normal())
        with numpyro.handlers.condition(data={"y": y[1:]}):
            scan(lambda last, _: (numpyro.sample("y", dist.Normal(rho * last)), None), y[0], jnp.arange(29))

    exact = stats.multivariate_normal(np.zeros(29), np.outer(y[:-1], y[:-1]) + np.eye(29)).logpdf(y[1:])
    assert_finds(evidence(model, jnp.asarray(y)), exact)


def test_divergences_and_piles_are_named_and_their_remedies_work():
    def funnel():
        numpyro.sample("x", dist.Normal(0, jnp.exp(numpyro.sample("v", dist.Normal(0, 3)))).expand([3]))

    def bounded():
        numpyro.sample("p", dist.Beta(1.0, 0.25))
        numpyro.sample("angle", dist.VonMises(1.0, 2.0))

    def shares():
        numpyro.sample("shares", dist.Dirichlet(jnp.full(3, 0.2)))

    assert says(evidence(funnel, accept=0.6), "diverged")
    centred = numpyro.handlers.reparam(funnel, {"x": numpyro.infer.reparam.LocScaleReparam(0)})
    assert_finds(evidence(centred), 0)
    for model in (bounded, shares):
        assert says(evidence(model), "pile up")
        with jax.enable_x64(True):
            assert_finds(evidence(model, accept=0.95), 0)
