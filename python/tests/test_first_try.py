"""Ordinary fits work with the default settings, or say what will."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import says

import asym

pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning")
POSITIVE = (0, np.inf)


def test_a_student_t_keeps_its_signs_and_never_runs_away(rng):
    student = {"log_density": "-(n+1)/2*log(1+((x-m)/s)^2/n)", "param": {"n": 5, "m": 0, "s": 1}, "gamma": 1}
    for seed in range(30):
        found = asym.fit(data=0.02 * rng.standard_t(4, 1000), seed=seed, **student)
        assert (
            found.status == "converged"
            and found.estimate[0] > 0
            and abs(found.estimate[2] - 0.02) < 4 * found.std_error[2] < 0.01
        )
    light = {"data": stats.norm.ppf((rng.permutation(300) + 0.5) / 300), "noise": "gaussian"}
    fits = [asym.fit(seed=seed, **student | light) for seed in range(8)]
    assert any("n runs off to infinity" in str(fit.message) for fit in fits)
    assert all(fit.estimate is None or 0 < fit.estimate[0] < 1e6 for fit in fits)
    assert asym.fit(log_density="-3*log(1+((x-m)/s)^2/5)", param={"m": 0, "s": 1}, **light).status == "converged"
    angle = asym.fit(
        log_density="k*cos(x-m)", support=(-np.pi, np.pi), param={"k": 1, "m": 0}, data=rng.vonmises(3, 2, 500)
    )
    assert angle.estimate[0] > 0 and abs(angle.estimate[1]) < 2 * np.pi


def test_log_z_is_withheld_where_there_is_none_and_only_there(rng):
    u = rng.normal(size=500)
    line = {"log_density": "-(x2-a-b*x1)^2/(2*v)", "param": {"a": 0, "b": 0, "v": 1}}
    found = asym.fit(data=np.column_stack([u, 2 * u + rng.normal(size=500)]), gamma=1, **line)
    assert found.log_z is None and found.estimate is not None
    counts = rng.poisson(rng.gamma(8, 0.25, (800, 1)), (800, 4))
    factorials = "-".join(f"lgamma(x{k}+1)" for k in range(1, 5))
    coupled = f"a*(x1+x2+x3+x4)+b*(x1*x2+x2*x3+x3*x4)-{factorials}"
    found = asym.fit(log_density=coupled, integer=True, data=counts, gamma=1)
    assert found.estimate[1] > 0 and found.log_z is None
    for dim, tails in itertools.product((1, 2, 5), (1, 4)):
        squares = "+".join(f"x{k + 1}^2" for k in range(dim))
        draws = stats.multivariate_t(shape=np.eye(dim), df=tails).rvs(1500, random_state=rng)
        found = asym.fit(
            log_density=f"-a*log(1+({squares})/{tails})", param={"a": dim}, data=draws, noise="learned", gamma=1
        )
        assert found.log_z is not None


def assert_covers_log_z(fits, truth):
    coverage = np.mean([abs(fit.log_z - truth) < 1.96 * fit.c_std_error for fit in fits])
    print(coverage)
    assert 0.91 < coverage < 0.985 and np.mean([bool(fit.warnings) for fit in fits]) < 0.02


@pytest.mark.parametrize(
    ("units", "rows", "options"),
    [(3, 5000, {"gamma": 1}), (8, 500, {"gamma": 1}), (8, 500, {"gamma": 0.1}), (8, 500, {"estimator": "ml"})],
)
def test_log_z_is_covered_for_small_ising_models(rng, units, rows, options):
    states = np.array(list(itertools.product((-1.0, 1.0), repeat=units)))
    weights = np.exp(0.3 * (states[:, 1:] * states[:, :-1]).sum(axis=1))
    samples = (rng.choice(states, rows, p=weights / weights.sum()) for _ in range(300))
    fits = [asym.fit(model="boltzmann", data=data, seed=seed, **options) for seed, data in enumerate(samples)]
    assert_covers_log_z(fits, np.log(weights.sum()))


def test_log_z_is_covered_with_many_parameters(rng):
    def fit(seed, **options):
        return asym.fit(log_density="+".join(terms), data=rng.normal(size=(100, 6)), gamma=0.1, seed=seed, **options)

    terms = [f"b{i}*x{i}" for i in range(1, 7)] + [f"a{i}{j}*x{i}*x{j}" for i in range(1, 7) for j in range(i, 7)]
    fits, truth = [fit(seed) for seed in range(300)], 3 * np.log(2 * np.pi)
    assert_covers_log_z(fits, truth)
    assert np.mean([abs(-each.c - truth) < 1.96 * each.c_std_error for each in fits]) < 0.9
    assert fits[0].log_z == pytest.approx(-fits[0].c - fits[0].log_z_bias) and says(fit(0, ridge=0.1), "-c may have")
    crowded = asym.fit(log_density="+".join(terms), data=rng.normal(size=(60, 6)), gamma=0.1)
    assert says(crowded, "may keep half") and not any(says(each, "may keep half") for each in fits)


def test_a_network_that_does_not_settle_is_told_of_the_ridge(rng):
    data = rng.permutation(np.r_[rng.normal(-1.5, 0.5, (300, 2)), rng.normal(1, 1, (300, 2))])
    options = {
        "log_density": "+".join(f"v{k}*tanh(a{k}*x1+b{k}*x2+d{k})" for k in range(16)) + "-(x1^2+x2^2)/8",
        "param": {f"{name}{k}": rng.normal(0, 0.5) for k in range(16) for name in "vabd"},
    }
    assert "ridge=" in asym.fit(data=data, gamma=1, **options).message
    assert asym.fit(data=data, gamma=1, ridge=1, **options).status == "converged"


@pytest.mark.parametrize("valley", ["(x2-x1^2)^2", "(x2-x1^2)^4", "abs(x2-x1^2)", "(x1-x2^3)^2", "(x2-x1^2)^2-x3^2"])
def test_a_valley_has_no_log_z_until_it_is_closed(valley):
    with pytest.raises(ValueError, match="does not integrate"):
        asym.mse(log_density=f"-a*{valley}", param={"a": 1}, nonlin="nce")
    if "x3" not in valley:
        assert asym.mse(log_density=f"-a*{valley}-x1^2/20-x2^2/200", param={"a": 1}, nonlin="nce").status == "finite"


@pytest.mark.parametrize(("sign", "side"), [("", "x = inf"), ("-", "x = -inf")])
def test_the_side_that_diverges_is_named(sign, side):
    with pytest.raises(ValueError, match=side):
        asym.mse(log_density=f"-a*x^2+1e-9*exp({sign}x)", param={"a": 1})


def test_no_retry_gives_a_regression_a_log_z(rng):
    for seed in range(12):
        dose = rng.integers(4, size=12)
        data = {"y": rng.binomial(25, 0.4 + 0.12 * dose), "dose": dose}
        options = {"integer": True, "support": (0, None), "param": {"a": 0, "b": 0, "nu": 0}, "seed": seed}
        assert asym.fit(data=data, log_density="(a+b*dose)*y-nu*lgamma(y+1)", **options).log_z is None


def test_a_bayes_factor_needs_marginal_likelihoods(rng):
    data = rng.laplace(size=500)
    for laws, param in ((("-a*x^2", "-a*abs(x)"), {"a": 1}), (("-x^2/2", "-abs(x)"), None)):
        with pytest.raises(ValueError, match="first result is an ordinary fit"):
            asym.bayes_factor(*(asym.fit(data=data, log_density=law, param=param) for law in laws))


def test_a_noise_of_one_variable_serves_a_formula_of_two():
    options = {"log_density": "-a*x1^2-x2^2/2", "param": {"a": 0.5}, "nonlin": "nce"}
    expected = asym.mse(noise="gaussian:mean=0,sd=1.5", **options).trace
    assert asym.mse(noise=stats.norm(0, 1.5), **options).trace == pytest.approx(expected)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_python_model_has_an_exact_log_z(rng, dim):
    model = asym.Model.linear(lambda x: -(x * x).sum(axis=1, keepdims=True), names=["a"])
    found = asym.fit(model=model, data=rng.normal(size=(500, dim)))
    assert found.exact_log_z == pytest.approx(dim / 2 * np.log(np.pi / found.estimate[0]), abs=1e-6)


def test_score_matching_is_refused_where_it_does_not_apply(rng):
    dirichlet = {
        "log_density": "(a-1)*log(x1)+(b-1)*log(x2)+(d-1)*log(max(1-x1-x2,0))",
        "param": {"a": 3, "b": 3, "d": 3},
        "support": (0, 1),
        "estimator": "score-matching",
    }
    for _ in range(10):
        assert asym.fit(data=rng.dirichlet([2, 3, 1.3], 3000)[:, :2], **dirichlet).status != "converged"
        assert asym.fit(data=rng.dirichlet([4, 4, 6], 3000)[:, :2], **dirichlet).status == "converged"
    kinked = {"log_density": "-b*sqrt(x1^2)-a*(x2^2+x3^2+x4^2)", "param": {"a": 1, "b": 1}}
    data = np.column_stack([rng.laplace(size=1000), rng.normal(size=(1000, 3))])
    assert "kink" in asym.fit(data=data, estimator="score-matching", **kinked).message


@pytest.mark.parametrize("estimator", ["nce", "ml"])
def test_overdispersed_counts_reach_the_maximum_of_conway_maxwell_poisson(rng, estimator):
    counts, values = rng.negative_binomial(1.3, 0.07, 150), np.arange(5000)

    def loss(theta):
        logs = theta[0] * values - theta[1] * special.gammaln(values + 1)
        return special.logsumexp(logs) - logs[counts].mean()

    best = optimize.minimize(loss, [-0.05, 0.005], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}).x
    found = asym.fit(log_density="t*x-nu*lgamma(x+1)", integer=True, data=counts, estimator=estimator)
    assert (np.abs(found.estimate[:2] - best) < found.std_error[:2] * (1e-3 if estimator == "ml" else 1)).all()


def test_a_mixture_without_a_start_finds_both_of_its_parts(rng):
    waits = np.where(rng.random(300) < 0.35, 54, 80) + 6 * rng.normal(size=300)
    found = asym.fit(log_density="log(exp(w-(x-m1)^2/(2*s^2))+exp(-(x-m2)^2/(2*s^2)))", data=waits)
    means = sorted(found.estimate[found.parameters.index(name)] for name in ("m1", "m2"))
    assert means == pytest.approx([54, 80], abs=2)


def test_rare_items_get_the_noise_that_they_need_unless_the_user_chose(rng):
    fitted = refused = 0
    for seed in range(60):
        items = rng.random((500, 12)) < [0.04] * 3 + [0.4] * 9
        if asym.fit(model="boltzmann", data=items, estimator="pseudo-likelihood").status == "converged":
            assert asym.fit(model="boltzmann", data=items, seed=seed).status == "converged"
            fitted += 1
            refused += asym.fit(model="boltzmann", data=items, n_noise=500, seed=seed).status != "converged"
    assert 0 < refused <= fitted


def test_a_singular_model_is_planned_under_a_ridge(rng):
    options = {"log_density": "(a+b)*x-x^2/2", "data": rng.normal(size=500)}
    assert asym.mse(nonlin="nce", ridge=1, **options).trace > 0
    assert asym.gamma_opt(nonlin="nce", ridge=1, **options).gamma > 0
    refused = asym.mse(nonlin="nce", **options)
    assert refused.trace is None and "ridge" in refused.message
