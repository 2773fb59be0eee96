"""Models and noises that are Python code, on the circle, the sphere and the simplex, and items in data frames."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import asym

RNG = np.random.default_rng(0)
ANGLES = RNG.vonmises(3, 2, 600) % (2 * np.pi)
DIRECTIONS = stats.vonmises_fisher([0, 0.6, 0.8], 5).rvs(600, random_state=RNG)
SHARES = RNG.dirichlet([2, 3, 1.5], 600)
CASES = {
    "circle": (ANGLES, "a*cos(x) + b*sin(x)", lambda x: np.column_stack([np.cos(x), np.sin(x)])),
    "sphere": (DIRECTIONS, "a*x1 + b*x2 + g*x3", lambda x: x),
    "simplex": (SHARES, "a*log(x1) + b*log(x2) + g*log(x3)", np.log),
}


def code(support):
    return asym.Model.linear(CASES[support][2], support=support)


def formula(support):
    return asym.Model.formula(
        CASES[support][1], dict.fromkeys("ab" if support == "circle" else "abg", 0), support=support
    )


@pytest.mark.parametrize("support", CASES)
def test_code_agrees_with_its_formula(support):
    for estimator in ["ml", "nce"] + ["score-matching"] * (support != "circle"):
        own, written = (
            asym.fit(model=make(support), data=CASES[support][0], estimator=estimator) for make in (code, formula)
        )
        np.testing.assert_allclose(own.estimate, written.estimate, atol=1e-5)
        np.testing.assert_allclose(own.std_error, written.std_error, rtol=1e-3)
        assert own.log_likelihood == pytest.approx(written.log_likelihood)


def test_maximum_likelihood_is_scipys_and_survives_saving(tmp_path):
    direction, concentration = stats.vonmises_fisher.fit(DIRECTIONS)
    fit = asym.fit(model=code("sphere"), data=DIRECTIONS, estimator="ml")
    np.testing.assert_allclose(fit.estimate[:3], direction * concentration, atol=1e-5)
    fit.save(tmp_path / "fit.json")
    expected = stats.vonmises_fisher(direction, concentration).logpdf(DIRECTIONS[:5])
    for copy in [fit, asym.load(tmp_path / "fit.json", code("sphere"))]:
        np.testing.assert_allclose(copy.log_density(DIRECTIONS[:5]), expected, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(fit.sample(50), axis=1), 1)


def test_an_angle_beside_a_length_in_jax():
    data = np.column_stack([ANGLES, RNG.gamma(3, 2, 600)])
    start, support = {"a": 0.0, "b": 0.0, "k": 2.0, "r": 1.0}, ["circle", (0, None)]

    def step(p, x):
        return p["a"] * jnp.cos(x[0]) + p["b"] * jnp.sin(x[0]) + p["k"] * jnp.log(x[1]) - p["r"] * x[1]

    own = asym.fit(model=asym.Model.from_jax(step, start, support=support), data=data, estimator="score-matching")
    text = "a*cos(x1) + b*sin(x1) + k*log(x2) - r*x2"
    written = asym.fit(log_density=text, param=start, support=support, data=data, estimator="score-matching")
    np.testing.assert_allclose(own.estimate, written.estimate, atol=1e-5)


@pytest.mark.parametrize(
    ("support", "noise"),
    [
        ("circle", stats.vonmises(1, loc=3)),
        ("circle", stats.uniform(0, 2 * np.pi)),
        ("sphere", stats.vonmises_fisher([0, 0, 1], 2)),
        ("simplex", stats.dirichlet([1.5, 2, 1])),
    ],
)
def test_scipys_laws_are_noises(support, noise):
    exact = asym.fit(model=formula(support), data=CASES[support][0], estimator="ml")
    for make in (code, formula):
        fit = asym.fit(model=make(support), data=CASES[support][0], noise=noise, gamma=0.05)
        assert (np.abs(fit.estimate - exact.estimate) < exact.std_error).all()


def test_a_noise_off_the_space_is_refused():
    with pytest.raises(ValueError, match="unit vectors"):
        asym.fit(model=code("sphere"), data=DIRECTIONS, noise=stats.norm())


def test_items_of_text_in_a_frame():
    first = RNG.choice(["low", "mid", "high"], 500)
    frame = pd.DataFrame(
        {"mood": first, "sleep": np.where(RNG.random(500) < 0.3 + 0.4 * (first == "low"), "bad", "good")}
    )
    fit = asym.fit(model="potts", data=frame, estimator="ml")
    assert fit.labels[3:5] == ["mood=low:sleep=good", "mood=mid:sleep=good"]
    # Two items leave the model saturated.
    shares = frame.value_counts(normalize=True)
    expected = np.log([shares[tuple(row)] for row in frame[:5].to_numpy()])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).log_density(frame[:5]), expected, atol=1e-5)
