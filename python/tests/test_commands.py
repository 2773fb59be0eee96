"""Both front ends give the same answers, and results behave as Python objects."""

import doctest
import inspect
import json
import pickle
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import asym

ROOT = Path(__file__).parents[2]
WELL = {"log_density": "a*x^2 - b*x^4", "param": {"a": 2, "b": 1}}
WELL_FLAGS = "--log-density 'a*x^2 - b*x^4' --param a=2,b=1"


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("mse --matrices --dim 2", {"matrices": True, "dim": 2}),
        ("mse --nonlin nc,invis --draws 1e4 --seed 3", {"nonlin": ["nc", "invis"], "draws": 1e4, "seed": 3}),
        (
            "mse --log-density=-a*x --param a=2 --support 0:inf",
            {"model": asym.Model.formula("-a*x", {"a": 2}, support=(0, None))},
        ),
        (f"compare {WELL_FLAGS} --loss kl", {**WELL, "loss": "kl"}),
        ("gamma-opt --target-mse 0.001 --data-cost 3", {"target_mse": 0.001, "data_cost": 3}),
        ("fit-g2 --degree 3", {"degree": 3}),
        (f"noise-opt {WELL_FLAGS} --nonlin nce --family gaussian", {**WELL, "nonlin": "nce", "family": "gaussian"}),
        ("fit --n-data 500 --dim 2 --n-noise 900", {"n_data": 500, "dim": 2, "n_noise": 900}),
        (
            "verify --model gauss-var --n-data 100,200 --replicates 9",
            {"model": "gauss-var", "n_data": [100, 200], "replicates": 9},
        ),
        ("sweep --vary alpha=1:3:3 --vary gamma=1:9:2:log", {"vary": {"alpha": (1, 3, 3), "gamma": (1, 9, 2, "log")}}),
        ("ladder --dim 300 --states 3,4", {"dim": 300, "states": np.array([3, 4])}),
        (f"mbar --table {ROOT}/tests/data/numpy/states.npz", {"table": ROOT / "tests/data/numpy/states.npz"}),
    ],
)
def test_the_same_question_gives_the_same_numbers(command, line, options):
    words = shlex.split(line)
    result = getattr(asym, words[0].replace("-", "_"))(**options)
    documents = [json.loads(result.to_json()), command(*words)]
    # Each front end words its advice.
    assert len({document["results"][0].pop("advice", None) is None for document in documents}) == 1
    assert documents[0] == documents[1]
    assert str(result).splitlines()[:4] == command(*words, as_json=False).splitlines()[:4]


@pytest.mark.parametrize(
    "name",
    sorted(
        {name for name in asym.__all__ if name.islower() and name[0] != "_"}
        - {"marginal_likelihood", "bayes_factor", "load"}
    ),
)
def test_every_flag_is_a_keyword(command, name):
    keywords = set(inspect.signature(getattr(asym, name)).parameters)
    flags = re.findall(r"^ +--([a-z-]+)", command(name.replace("_", "-"), "--help", as_json=False), re.MULTILINE)
    assert len(flags) > 3
    assert {flag.replace("-", "_") for flag in flags} - keywords <= {"format", "seed"}


def test_arrays_stand_for_files_and_a_fit_takes_enough_noise(command, tmp_path, rng):
    frame = pd.DataFrame({"name": "n", "wait": rng.exponential(size=300)})
    frame.to_csv(tmp_path / "d.csv", index=False)
    fit = asym.fit(data=frame, columns=["wait"], log_density="-rate*wait", param={"rate": 2}, support=(0, np.inf))
    flags = "fit --data d.csv --columns wait --log-density=-rate*wait --param rate=2 --support 0:inf --n-noise auto"
    assert json.loads(fit.to_json())["results"] == command(*flags.split())["results"]
    assert fit.noise_share.max() <= 0.05

    file = ROOT / "examples/data/table.csv"
    table = pd.read_csv(file, dtype=str).astype(dict.fromkeys(["log_ratio", "a", "b"], float))
    assert asym.fit(table=table) == asym.fit(table=file) == asym.fit(table=table.to_records(index=False))
    weights = np.array([[0.1, 0.5], [0.5, 0]])
    np.save(tmp_path / "w.npy", weights)
    assert asym.mse(model="boltzmann", weights=weights) == asym.mse(model="boltzmann", weights=tmp_path / "w.npy")


def test_any_real_type_and_layout_is_read_alike(rng):
    counts = rng.poisson(6, (400, 2))
    options = {"log_density": "a*x1 + b*x2 - lgamma(x1+1) - lgamma(x2+1)", "param": {"a": 1, "b": 1}, "gamma": 1}
    fit = lambda data: asym.fit(data=data, integer=True, support=(0, None), **options)  # noqa: E731
    strided = np.repeat(counts, 2, axis=1).astype(float)[:, ::2]
    for data in (
        counts.astype(np.uint8),
        counts.astype(">f4"),
        np.asfortranarray(counts * 1.0),
        strided,
        counts.tolist(),
    ):
        assert fit(data) == fit(counts)
    assert fit(counts.reshape(4, 100, 2)).rows == "chains"


def test_mbar_takes_arrays_and_frames(rng):
    x = np.concatenate([rng.normal(mean, 1, 200) for mean in (0, 1, 2)])
    u_kn, lambdas = (x - np.arange(3)[:, None]) ** 2 / 2, [(0.0, 0.0), (0.5, 0.0), (1.0, 1.0)]
    expected = asym.mbar(u_kn, [200] * 3).free_energy
    index = pd.MultiIndex.from_tuples([(float(n % 200), *lambdas[n // 200]) for n in range(600)])
    u_nk = pd.DataFrame(u_kn.T, index=index, columns=pd.Index(lambdas, tupleize_cols=False))
    named = pd.DataFrame({"state": np.repeat(list("abc"), 200), **dict(zip("abc", u_kn, strict=True))})
    u_kln = u_kn.reshape(3, 3, 200).swapaxes(0, 1)
    for given in ([u_nk], [[u_nk[400:], u_nk[:400]]], [named], [u_kln, [200] * 3]):
        np.testing.assert_array_equal(asym.mbar(*given).free_energy, expected)
    u_nk.attrs["energy_unit"] = "kJ/mol"
    with pytest.raises(ValueError, match="kJ/mol"):
        asym.mbar(u_nk)


def test_results_are_sequences_with_attributes():
    results = asym.mse()
    assert [own.nonlin for own in results] == ["is", "po", "nc", "invpo", "invis", "nce"]
    assert (results[0].status, results[0].trace, results[0].divergent) == ("infinite", None, ["A_gamma"])
    assert results["nce"].trace == results[-1].trace == results.trace[5] == pytest.approx(46.43843721)
    assert results.to_pandas()["trace"][2] == results[2].to_pandas()["trace"][0]
    assert "trace" in dir(results) and "<pre>" in results._repr_html_()
    assert asym.mse(nonlin="nc", matrices=True).Sigma.shape == (17, 17)
    assert list(asym.fit(n_data=300, model="gauss-mean").to_pandas()["parameters"]) == ["theta", "c"]
    fitted = asym.fit_g2(degree=3)
    assert asym.mse(nonlin=fitted).trace == pytest.approx(fitted.trace)
    with pytest.raises(AttributeError, match="trace"):
        _ = results.tarce


def test_results_pickle_and_draw(tmp_path):
    result = asym.gamma_opt(nonlin="nc", plot=tmp_path / "a.svg")
    with pytest.raises(ValueError, match="pickling"):
        pickle.loads(pickle.dumps(result)).plot()
    assert result.plot(tmp_path / "b.png").svg == (tmp_path / "a.svg").read_text()
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, str(copy), copy.plot().png) == (result, str(result), (tmp_path / "b.png").read_bytes())
    assert "<svg" in asym.sweep({"alpha": (1, 1.5, 3)}).plot()._repr_svg_()
    with pytest.raises(ValueError, match="no chart"):
        asym.mse().plot()


def test_a_pickle_of_format_version_1_opens():
    stored = pickle.loads((Path(__file__).parent / "result-v1.pickle").read_bytes())
    assert stored.trace == pytest.approx(46.43843721) and "46.438" in str(stored)


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: asym.mse(alpha=-1), "alpha="),
        (lambda: asym.mse(nonlin="nope"), "nope"),
        (lambda: asym.mse(model=np.sin), "asym.Model"),
        (lambda: asym.mse(support=(1, 2, 3), log_density="-x"), "support"),
        (lambda: asym.fit(), "data="),
        (lambda: asym.fit(data=[[1.0, np.nan]] * 50), "row 1, column 2"),
        (lambda: asym.fit(data=np.ones((50, 2)) * 1j), "real numbers"),
        (lambda: asym.fit(data=[[1, 2], [3]]), "real numbers"),
        (lambda: asym.fit(data=np.ma.masked_less([1, 2] * 20, 2)), "masked"),
        (lambda: asym.fit(data=np.zeros((0, 2))), "shape"),
        (lambda: asym.fit(data=np.ones((2, 500))), "transpose"),
        (lambda: asym.fit(data=pd.DataFrame({"city": ["a"] * 20})), "city"),
        (lambda: asym.mbar(np.zeros((30, 2)), [15, 15]), "shape"),
        (lambda: asym.mbar(np.zeros((2, 30))), "N_k"),
    ],
)
def test_bad_input_is_a_value_error(call, phrase):
    with pytest.raises(ValueError, match=phrase):
        call()


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="alhpa"):
        asym.mse(alhpa=1)


def test_verdicts_are_values_and_warnings_point_at_the_caller(rng):
    with pytest.warns(asym.AsymWarning, match="not identified") as caught:
        fit = asym.fit(data=rng.normal(size=200), log_density="(a+b)*x - x^2/2", param={"a": 0, "b": 0})
    assert (fit.status, fit.estimate, caught[0].filename) == ("singular", None, __file__)
    assert asym.verify(alpha=2).status == "singular"
    with pytest.warns(asym.AsymWarning, match="no estimate to plan at"):
        plan = asym.mse(data=rng.normal(size=200), log_density="(a+b)*x - x^2/2", param={"a": 0, "b": 0})
    assert plan.status == "unreliable"


PAGES = [f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md")) if "```pycon" in page.read_text("utf-8")]


@pytest.mark.parametrize("page", ["README.md", *PAGES])
def test_the_pages_show_what_python_prints(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    found = re.findall(r"```pycon\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    blocks = "\n".join(block.replace("\n\n", "\n<BLANKLINE>\n") for block in found)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(blocks, {}, page, None, 0))
    assert outcome.attempted > 2 and not outcome.failed


def test_a_list_to_vary_holds_the_values_themselves():
    for values in ([1, 2, 3], [1, 2, 4], [7, 1, 2], [0.5, 3], np.logspace(-1, 1, 5), np.linspace(3, 0.1, 7)):
        assert asym.sweep(vary={"gamma": values}, nonlin="nc").to_pandas()["gamma"].tolist() == pytest.approx(values)


def test_the_signatures_are_those_of_the_library_s_options():
    written = runpy.run_path(ROOT / "python/write_commands.py")["source"]()
    assert written == Path(asym._commands.__file__).read_text(encoding="utf-8"), "run python/write_commands.py"


@pytest.mark.parametrize("name", [name for name in asym.__all__ if hasattr(asym._commands, name) and name.islower()])
def test_the_examples_run_and_give_only_declared_attributes(name, rng):
    examples = re.findall(r"^ +(asym\..*)$", getattr(asym, name).__doc__, re.MULTILINE)
    waits = rng.exponential(size=200)
    texts = ("-b*x", "log(x)/9-b*x")
    fits = [asym.fit(data=waits, log_density=text, param={"b": 1}, support=(0, None), estimator="ml") for text in texts]
    result = [eval(example, {"asym": asym, "waits": waits, "fits": fits}) for example in examples][0][0]
    declared = {key for kind in type(result).__mro__ for key in getattr(kind, "__annotations__", ())}
    assert set(json.loads(result.to_json())["results"][0]) - declared <= {"alpha", "gamma"}


def test_remedies_are_worded_for_python(rng):
    model = asym.Model.linear(lambda x: x**2)
    with pytest.warns(asym.AsymWarning, match="log_density=") as caught:
        asym.fit(model=model, data=rng.normal(size=200), estimator="score-matching")
    assert "Model::" not in str(caught[0].message)
    # A user's text is no flag.
    with pytest.raises(ValueError, match="'--wait'"):
        asym.fit(data={"x": np.arange(20.0)}, columns=["--wait"])


def test_columns_are_chosen_alike_from_a_frame_and_from_its_file(tmp_path, rng):
    frame = pd.DataFrame({"Wait Time": rng.exponential(size=90), ".chain": np.repeat([1, 2, 3], 30), "note": "a"})
    frame.to_csv(tmp_path / "d.csv", index=False)
    options = {"columns": ["wait_time"], "log_density": "-a*x", "param": {"a": 1}, "support": (0, None)}
    fits = [asym.fit(data=data, estimator="ml", **options) for data in (frame, tmp_path / "d.csv")]
    assert fits[0] == fits[1] and fits[0].rows == "chains"
    with pytest.raises(ValueError, match="twice"):
        asym.fit(data=frame, **{**options, "columns": [1, 1]})


def test_a_wide_table_s_prediction_and_error_do_not_depend_on_the_precision(rng):
    score, is_data = rng.normal(size=(20_000, 150)), np.arange(20_000) < 10_000
    score[is_data] += 0.08
    table = {"source": is_data, "log_ratio": 0.08 * score.sum(axis=1)}
    # A score in tiny units needs double precision and all rows, and the loss leaves it out.
    single, double = (
        asym.mse(table={**table, "s": score * [unit, *[1] * 149]}, nonlin="nce", loss="only:s2,s3,c")
        for unit in (1, 1e-8)
    )
    assert single.trace == pytest.approx(double.trace, rel=1e-5) and single.trace != double.trace
    assert single.error == pytest.approx(double.error, rel=0.02)
