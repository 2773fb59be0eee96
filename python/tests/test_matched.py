"""Tables of used and available points, in matched sets or pooled."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import says, says_only

import asym

pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning")
MATCHED = {"source": "used", "sets": "step"}


def steps(rng, count, available, effect):
    """The used point's score is N(effect, 1) and the others' N(0, 1), so the true coefficient is the effect."""
    x = rng.normal(size=(count, available + 1))
    x[:, 0] += effect
    used = np.arange(available + 1) == 0
    return pd.DataFrame({"step": np.repeat(range(count), available + 1), "used": np.tile(used, count), "x": x.ravel()})


def pooled(used, available):
    return pd.DataFrame({"used": [1] * len(used) + [0] * len(available), "x": np.concatenate([used, available])})


def everything_said(table, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            asym.fit(table=table, source="used", **options)
        except ValueError as refusal:
            return str(refusal)
    return " ".join(str(each.message) for each in caught).replace('"', "'")


def coverage(fits, truth):
    return np.mean([abs(fit.estimate[0] - truth) < 1.96 * fit.std_error[0] for fit in fits])


def test_infert_gives_what_r_s_clogit_gives():
    found = asym.fit(table=Path(__file__).parents[2] / "examples/data/infert.csv", source="case", sets="stratum")
    assert found.estimate == pytest.approx([1.98587552, 1.40901163])
    assert found.std_error == pytest.approx([0.40197, 0.38462], abs=1e-5)


def test_unequal_sets_in_any_order_with_offsets_and_weights_maximise_the_likelihood(rng):
    table = steps(rng, 300, 6, 1.0).assign(z=rng.normal(size=2100), offset=rng.normal(size=2100))
    table = table.assign(w=1 + table.step % 3).sample(frac=0.8, random_state=rng)
    whole = [rows for _, rows in table.groupby("step") if rows.used.any() and not rows.used.all()]
    arrays = [(rows[["x", "z", "offset"]].to_numpy(), rows.used.argmax(), rows.w.iloc[0]) for rows in whole]

    def loss(theta):
        return -sum(weight * np.log(special.softmax(x @ [*theta, 1])[used]) for x, used, weight in arrays)

    found = asym.fit(table=table, offset="offset", row_weights="w", **MATCHED)
    assert found.estimate == pytest.approx(optimize.minimize(loss, [1.0, 0.0]).x, abs=1e-5)
    assert found.n_sets == len(whole) and says(found, str(table.step.nunique() - len(whole)))


def test_the_noise_s_share_and_the_rows_needed_agree_with_the_exact_prediction(rng):
    def exact(effect, points):
        found = asym.compare(model="gauss-mean", noise=f"model:theta={effect}", estimator="ranking", gamma=1 / points)
        return 1 - 1 / found.trace

    for effect, available in [(0.5, 1), (0.5, 30), (1, 5), (2, 2), (2, 10), (3, 30)]:
        found = asym.fit(table=steps(rng, 5000, available, effect), **MATCHED)
        assert found.noise_share[0] == pytest.approx(exact(effect, available), abs=0.1)
        # A share near one says little about how fast it falls, and the number is then only a lower bound.
        assert 0.025 < exact(effect, round(found.noise_needed)) < (0.1 if found.noise_share[0] < 0.9 else 1)
    assert "noise rows for each data row" in found.plot().svg


def test_real_fits_show_the_predicted_variance_of_ranking():
    options = {"noise": "model:theta=1.5", "estimator": "ranking", "gamma": 0.25}
    exact = asym.compare(model="gauss-mean", **options)
    sampled = asym.compare(model="gauss-mean", method="mc", **options)
    assert abs(sampled.trace - exact.trace) < 4 * sampled.error
    fits = [asym.fit(table=steps(np.random.default_rng(seed), 400, 4, 1.5), **MATCHED) for seed in range(600)]
    assert 400 * np.var([fit.estimate[0] for fit in fits]) == pytest.approx(exact.trace, rel=0.2)
    assert 0.92 < coverage(fits, 1.5) < 0.975 and np.mean([bool(fit.warnings) for fit in fits]) < 0.01


def test_twelve_groups_cover_and_fewer_are_warned_of(rng):
    def animals(count):
        each = [steps(rng, 60, 5, 1 + 0.3 * rng.normal()).assign(animal=animal) for animal in range(count)]
        return pd.concat(each).assign(step=lambda table: 60 * table.animal + table.step)

    # The pooled estimate tends to that of very many animals.
    limit = asym.fit(table=animals(1500), groups="animal", **MATCHED).estimate[0]
    fits = [asym.fit(table=animals(12), groups="animal", **MATCHED) for _ in range(400)]
    assert coverage(fits, limit) >= 0.9 and np.mean([bool(fit.warnings) for fit in fits]) < 0.05
    assert says(asym.fit(table=animals(6), groups="animal", **MATCHED), "groups")


def test_successive_sets_may_be_a_chain(rng):
    def track():
        x = rng.normal(size=1500)
        for step in range(1, len(x)):
            x[step] = 0.8 * x[step - 1] + 0.6 * x[step]
        table = steps(rng, len(x), 10, 0)
        table.loc[table.used, "x"] = x + 1
        return table

    assert all(says(asym.fit(table=track(), **MATCHED), 'rows="chains"') for _ in range(50))
    assert 0.91 < coverage([asym.fit(table=track(), rows="chains", **MATCHED) for _ in range(300)], 1) < 0.98


def test_dummy_points_on_a_grid_are_no_chain(rng):
    grid = np.stack(np.meshgrid(*[(np.arange(40) + 0.5) / 40] * 2), axis=-1).reshape(-1, 2)
    points = np.column_stack([np.log1p(rng.random(300) * np.expm1(2)) / 2, rng.random(300)])
    table = pd.DataFrame(np.vstack([points, grid]), columns=["x", "y"]).assign(used=np.arange(1900) < 300)
    expected = asym.fit(table=table, source="used", rows="independent")
    assert asym.fit(table=table, source="used").std_error == pytest.approx(expected.std_error)


def test_a_label_or_a_weight_among_the_scores_is_named(rng):
    table = steps(rng, 200, 5, 1.0).rename(columns={"step": "q7"})
    assert "sets='q7'" in everything_said(table)
    assert not everything_said(table, sets="q7")
    assert re.search("'q7'.*sets=", everything_said(table.assign(q7="s" + table.q7.astype(str))))
    weighted = table.drop(columns="q7").assign(k9=np.where(table.used, 1, 5000))
    assert "row_weights='k9'" in everything_said(weighted)
    assert asym.fit(table=weighted, source="used", row_weights="k9").status == "converged"
    for _ in range(100):
        plain = pooled(rng.normal(1, size=100), rng.normal(size=400))
        plain = plain.assign(
            nests=rng.poisson(20, 500), flag=rng.integers(2, size=500), tenths=rng.random(500).round(1)
        )
        assert not everything_said(plain).strip()


def test_sets_that_cannot_be_fitted_are_refused_with_a_remedy_that_works(rng):
    table = steps(rng, 50, 3, 1.0)
    paired = asym.fit(table=table.assign(step=table.step // 2), **MATCHED)
    assert (paired.status, paired.n_sets, paired.n_data) == ("converged", 25, 50)
    with pytest.raises(ValueError, match="'age' is constant within every set"):
        asym.fit(table=table.assign(age=20.5 + table.step % 7), **MATCHED)
    assert (
        "'cover=typo'"
        in asym.fit(table=table.assign(cover=["a"] * 199 + ["typo"]), categories="cover", **MATCHED).message
    )
    separated = table.assign(x=table.x + 20 * table.used)
    assert "ridge" in asym.fit(table=separated, **MATCHED).message
    assert asym.fit(table=separated, ridge=1, **MATCHED).status == "converged"


@pytest.mark.parametrize("matched", [False, True])
def test_an_estimate_that_moves_with_the_noise_is_warned_of_and_a_right_one_is_not(rng, matched):
    def fit(deviation, available):
        table = steps(rng, 1500, available, 0)
        table.loc[table.used, "x"] = rng.normal(1, deviation, 1500)
        return asym.fit(table=table, **MATCHED) if matched else asym.fit(table=table[["used", "x"]], source="used")

    assert np.mean([says(fit(1, 4), "would move") for _ in range(400)]) < 0.01
    wrong = [fit(0.5, 4) for _ in range(20)]
    assert all(says(each, "would move 'x'") for each in wrong)
    later = np.mean([fit(0.5, 40).estimate[0] for _ in range(5)])
    now, ahead = np.mean([[each.estimate[0], each.estimate_more_noise[0]] for each in wrong], axis=0)
    # Small sets show only the part of the move that falls as 1/K.
    assert (0.35 if matched else 0.9) < (ahead - now) / (later - now) < 1.1


@pytest.mark.parametrize("rare", [0, 6])
def test_many_sets_give_the_exact_maximum_and_its_errors_even_with_a_rare_score(rng, rare):
    x = rng.normal(size=(20_000, 4, 2))
    x[:, 0] += [0.8, -0.3]
    if rare:
        x[:, :, 1] = 0
        x[rng.choice(len(x), rare, replace=False), np.arange(rare) % 4, 1] = 1
    theta = np.zeros(2)
    for _ in range(20):
        share = special.softmax(x @ theta, axis=1)
        centred = x - np.einsum("sr,srk->sk", share, x)[:, None]
        inverse = np.linalg.inv(np.einsum("sr,srj,srk->jk", share, centred, centred))
        theta += inverse @ centred[:, 0].sum(axis=0)
    table = steps(rng, len(x), 3, 0).assign(x=x[..., 0].ravel(), z=x[..., 1].ravel())
    found, errors = asym.fit(table=table, **MATCHED), np.linalg.norm(centred[:, 0] @ inverse, axis=0)
    assert np.abs((found.estimate - theta) / errors).max() < 1e-6
    assert found.std_error == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize("rows", [3000, 12_000])
def test_a_wide_table_is_warned_of_a_move_too(rng, rows):
    def fit(deviation):
        x = rng.normal(size=(3 * rows, 120))
        x[:rows, 0] = rng.normal(1, deviation, rows)
        return asym.fit(table={"used": np.arange(len(x)) < rows, "x": x}, source="used")

    assert says(fit(0.5), "would move 'x1'")
    assert all(says_only(fit(1), "bias") for _ in range(10))


def test_a_program_that_reads_the_json_sees_that_a_label_was_taken_for_a_score(rng, command, tmp_path):
    steps(rng, 200, 5, 1.0).to_csv(tmp_path / "steps.csv", index=False)
    flags = ["fit", "--table", "steps.csv", "--source", "used"]
    assert "--sets step" in command(*flags)["input_warnings"][0]
    assert "input_warnings" not in command(*flags, "--sets", "step")
