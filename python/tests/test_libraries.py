"""Models, noises and arrays as the real libraries make them."""

import gc
import io
import pathlib
import pickle
import subprocess
import sys
import warnings
import weakref

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro
import pandas as pd
import pytest
import xarray
from scipy import stats

import asym
from asym._spaces import Space

ROOT = pathlib.Path(__file__).parents[2]
POISSON = {"log_density": "t*x - lgamma(x+1)", "param": {"t": 0}, "support": (0, None), "integer": True}


def square(x):
    return -(x**2) / 2


def plane(params, x):
    return -params["a"] * x[0] ** 2 / 2 - params["b"] * x[1] ** 2 / 2


def test_a_dimension_is_never_guessed(rng):
    options = {"nonlin": "nce", "noise": "data", "normalized": True}
    for model in (
        asym.Model.from_jax(plane, {"a": 1.0, "b": 1.0}),
        asym.Model.from_jax(plane, {"a": 1.0, "b": 1.0}, dim=1),
        asym.Model.linear(lambda x: square(x[:, [0, 1]]), [1, 1]),
    ):
        with pytest.raises(ValueError, match="give dim"):
            asym.mse(model=model, **options)
    with pytest.raises(ValueError, match="more variables than 1"):
        asym.fit(model=asym.Model.from_jax(plane, {"a": 1.0, "b": 1.0}), data=rng.normal(size=99))
    assert asym.mse(model=asym.Model.from_jax(plane, {"a": 1.0, "b": 1.0}, dim=2), **options).trace == pytest.approx(8)
    assert asym.mse(model=asym.Model.from_jax(lambda a, x: a * square(x[-0]), 1.0), **options).trace == pytest.approx(4)
    with pytest.warns(asym.AsymWarning, match="any number of variables"):
        asym.mse(model=asym.Model.from_jax(lambda a, x: a * jnp.sum(square(x)), 1.0), **options)


def test_binary_items_are_read_alike_however_they_are_coded(rng, tmp_path):
    bits = pd.DataFrame(rng.random((400, 2)) < [0.3, 0.6], columns=["No", "b"]).astype(int)
    words = bits.map(["no", "Yes"].__getitem__)
    bits.to_csv(tmp_path / "bits.csv", index=False)
    words.to_csv(tmp_path / "words.csv", index=False)
    model = asym.Model.linear(lambda x: x, domain="binary")
    for data in (bits, words, tmp_path / "bits.csv", tmp_path / "words.csv"):
        estimate = asym.fit(model=model, data=data, estimator="ml").estimate
        assert estimate[:2] == pytest.approx(np.log(bits.mean() / (1 - bits.mean())).tolist(), abs=1e-6)


def test_a_noise_needs_the_model_s_kind_of_support(rng):
    counts = rng.poisson(0.7, 3000)
    with pytest.raises(ValueError, match="noise is continuous"):
        asym.fit(data=counts, noise=stats.expon(), **POISSON)
    with pytest.raises(ValueError, match="draws whole numbers"):
        asym.fit(model=asym.Model.linear(square), data=rng.normal(size=99), noise=stats.poisson(2))
    for noise in (stats.Binomial(n=12, p=0.1), stats.poisson(1), numpyro.Poisson(1.0), "poisson"):
        fit = asym.fit(data=counts, noise=noise, gamma=0.5, **POISSON)
        assert abs(fit.estimate[0] - np.log(0.7)) < 4 * fit.std_error[0]


class Careless:
    def __init__(self, law, log_prob):
        self.sample, self.log_prob = lambda n, rng: law.rvs(n, random_state=rng), log_prob


def test_a_noise_s_support_is_used_and_its_density_is_checked(rng):
    options = {"model": asym.Model.linear(square), "data": rng.normal(size=3000), "gamma": 0.5}
    with pytest.warns(asym.AsymWarning, match="no mass at"):
        fit = asym.fit(noise=numpyro.Uniform(-1.5, 1.5, validate_args=False), **options)
    assert abs(fit.estimate[0] - 1) < 4 * fit.std_error[0]
    for noise in (
        Careless(stats.uniform(-2, 4), lambda x: np.full(len(x), -np.log(4))),
        Careless(stats.expon(-3, 3), lambda x: -(x + 3) / 3 - np.log(3)),
        Careless(stats.norm(0, 2), stats.norm(0, 4).logpdf),
    ):
        with pytest.raises(ValueError, match="not that of its own samples"):
            asym.fit(noise=noise, **options)
    with (
        pytest.warns(asym.AsymWarning, match="log Z is exactly"),
        pytest.warns(asym.AsymWarning, match="mass is about 2.[45]"),
    ):
        asym.fit(noise=Careless(stats.norm(), square), **options)


@pytest.mark.parametrize("dim", [1, 3, 40])
def test_right_noises_pass_their_check(dim):
    for name, shapes in stats._distr_params.distcont[::4]:
        if (
            name not in ("levy_stable", "studentized_range", "kstwo", "ksone", "vonmises")
            and dim < 40
            or name == "anglit"
        ):
            asym._noise.Noise(getattr(stats, name)(*shapes), dim, Space.of(None, "real"))
    for law in (stats.poisson(0.05), stats.poisson(300), stats.nbinom(1, 0.01), stats.randint(-3, 9)):
        asym._noise.Noise(law, dim, Space.of(None, "integer"))
    assert asym._noise.Noise(stats.bernoulli(0.2), dim, Space.of(None, "binary")).dim == dim
    assert (
        asym._noise.Noise(stats.multivariate_t(np.zeros(dim), np.eye(dim) + 9, df=1), dim, Space.of(None, "real")).dim
        == dim
    )


def test_named_chains_are_read_as_their_array_is(rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    draws = rng.normal(size=(4, 200, 3))
    named = {"mu": draws[..., 0], "beta": draws[..., 1:]}
    dataset = xarray.Dataset(
        {"mu": (("draw", "chain"), draws[..., 0].T), "beta": (("chain", "draw", "k"), draws[..., 1:])}
    )
    index = pd.MultiIndex.from_product([range(4), range(200)], names=["chain", "draw"])
    scalars = {name: draws[..., k] for k, name in enumerate("abc")}
    inference = arviz.from_dict(posterior=named)
    forms = [
        draws,
        named,
        scalars,
        dataset,
        inference,
        arviz.extract(inference),
        xarray.DataTree.from_dict({"posterior": dataset}),
    ]
    forms += [pd.DataFrame(draws.reshape(-1, 3), index), xarray.DataArray(draws.T, dims=["k", "draw", "chain"])]
    fits = [asym.fit(model=asym.Model.linear(square), data=data, gamma=1) for data in forms]
    assert all(fit == fits[0] and fit.rows == "chains" for fit in fits)


def test_models_pickle_and_run_on_a_cluster():
    for model in (
        asym.Model.linear(square, [2], dim=1),
        asym.Model.from_jax(plane, {"a": 1.0, "b": 2.0}, dim=2),
        asym.Model.formula("-a*x^4", {"a": 1}),
    ):
        assert asym.mse(model=pickle.loads(pickle.dumps(model)), nonlin="nce") == asym.mse(model=model, nonlin="nce")
    printed = subprocess.run(
        [sys.executable, ROOT / "examples/sweep_cluster.py"], capture_output=True, text=True, check=True
    )
    whole = asym.sweep(
        {"a": (0.5, 3, 6), "gamma": [0.1, 1]}, log_density="a*x^2 - b*x^4", param={"a": 2, "b": 1}, nonlin="nce"
    )
    assert pd.read_csv(io.StringIO(printed.stdout), sep=r"\s+").trace.tolist() == pytest.approx(whole.trace, rel=1e-5)


def test_a_result_has_its_keys_and_frees_its_callbacks(rng):
    class Study:
        def statistics(self, x):
            return square(x)

    study = Study()
    study.fit = asym.fit(model=asym.Model.linear(study.statistics), data=rng.normal(size=200))
    gc.collect()
    assert "<svg" in study.fit.plot().svg
    watched = weakref.ref(study)
    del study
    gc.collect()
    assert watched() is None
    with pytest.warns(asym.AsymWarning, match="no estimate to plan at"):
        plan = asym.mse(data=rng.normal(size=200), log_density="(a+b)*x - x^2/2", param={"a": 0, "b": 0})
    assert plan.trace is None and plan["trace"] is None


def test_a_function_of_one_point_gets_the_hint(rng):
    draws = rng.normal(size=(500, 2))
    for one_point in (lambda x: -(x @ x) / 2, lambda x: square(x).sum(), lambda x: square(x[0]) + square(x[1])):
        with pytest.raises(ValueError, match="vectorized=False"):
            asym.marginal_likelihood(draws, one_point)
        assert asym.marginal_likelihood(draws, one_point, vectorized=False).log_z == pytest.approx(1.838, abs=0.03)
    with pytest.raises(ValueError, match="vectorized=False"):
        asym.fit(model=asym.Model.linear(lambda x: [x[0] ** 2, x[1] ** 2]), data=draws)
    fit = asym.fit(model=asym.Model.linear(lambda x: [x[0] ** 2, x[1] ** 2], vectorized=False), data=draws, gamma=1)
    assert fit.estimate[:2] == pytest.approx([-0.5, -0.5], abs=0.2)


@pytest.mark.filterwarnings("ignore:.*serially dependent")
def test_alchemlyb_s_frames_are_merged_only_where_they_agree():
    from alchemlyb.parsing import gmx
    from alchemlyb.postprocessors.units import to_kcalmol
    from alchemtest.gmx import load_benzene

    files = load_benzene().data["Coulomb"]
    frames = [gmx.extract_u_nk(file, T=300) for file in files]
    whole = asym.mbar(frames)
    assert asym.mbar([None, frames[0], frames[1].iloc[:, ::-1], None, *frames[2:]]) == whole
    assert asym.mbar(frames, columns=[1, 2]) == asym.mbar(frames, columns=[0.0, 0.25])
    with pytest.raises(ValueError, match="temperatures"):
        asym.mbar([*frames[:4], gmx.extract_u_nk(files[4], T=310)])
    with pytest.raises(ValueError, match="kcal/mol"):
        asym.mbar([*frames[:4], to_kcalmol(frames[4])])


def test_numbers_choose_states_only_where_that_is_clear(rng, tmp_path):
    x = np.repeat([0, 0.5, 1, 1.5], 300) + rng.normal(size=1200)
    u_kn = (x - np.array([[0], [0.5], [1], [1.5]])) ** 2 / 2 + np.arange(4)[:, None] ** 2
    with pytest.raises(ValueError, match="as text"):
        asym.mbar(u_kn, [300] * 4, columns=[1, 2])
    for columns, states in ((["1", "2"], ["1", "2"]), ([0, 1], ["0", "1"]), ([1, 4], ["0", "3"])):
        assert asym.mbar(u_kn, [300] * 4, columns=columns).states == states
    table = pd.DataFrame({"state": np.repeat(range(4), 300), **dict(zip("abcd", u_kn, strict=True))})
    table.to_csv(tmp_path / "u.csv", index=False)
    assert asym.mbar(tmp_path / "u.csv", columns=list("dcba")).free_energy == pytest.approx([0, -5, -8, -9], abs=0.2)
    with pytest.warns(asym.AsymWarning, match="600 rows"):
        assert asym.mbar(tmp_path / "u.csv", columns=["b", "c"]).free_energy == pytest.approx([0, 3], abs=0.1)
    with pytest.raises(ValueError, match="leaves it open"):
        asym.mbar(table[:600], columns=["b", "c"])


def test_every_fit_has_a_chart_with_all_its_estimators(rng):
    for dim, phrase in ((1, "density"), (2, "contours"), (5, "95% interval")):
        data = pd.DataFrame(rng.normal(size=(300, dim))).add_prefix("size <")
        svg = asym.fit(model=asym.Model.linear(square), data=data, nonlin=["nce", "invis"], gamma=1).plot().svg
        assert all(text in svg for text in (phrase, "NCE", "InvIS")) and (dim > 2 or "size &lt;0" in svg)


def test_long_formulas_and_tiny_errors_leave_the_text_narrow(rng):
    formula = "-a*x^2" + " + 0*x" * 60
    assert len(str(asym.fit(log_density=formula, param={"a": 1}, data=rng.normal(size=99))).splitlines()[0]) < 130
    table = {"source": [1, 0] * 50, "log_ratio": 0.3 + 1e-16 * rng.normal(size=100)}
    assert "log Z = 0.300000 ±" in str(asym.fit(table=table))


def test_a_network_gets_no_log_z_and_a_plan_only_under_a_ridge(rng):
    x = rng.normal(size=(500, 2))
    params = {"w": rng.normal(size=(2, 12)), "b": rng.normal(size=12), "v": rng.normal(size=12) / 9, "shift": 0.0}
    model = asym.Model.from_jax(lambda p, x: jnp.tanh(x @ p["w"] + p["b"]) @ p["v"] + p["shift"], params)
    with pytest.warns(asym.AsymWarning) as caught:
        fit = asym.fit(model=model, data=x, ridge=1, gamma=1)
        plan = asym.gamma_opt(model=model, data=x, ridge=1, nonlin="nce", loss="theta")
        refused = asym.gamma_opt(model=model, data=x, nonlin="nce")
    assert fit.status == "converged" and fit.log_z is None and any("no log Z" in str(each.message) for each in caught)
    assert plan.status == "finite" and "not identified" in refused.message and "ridge=" in refused.message
