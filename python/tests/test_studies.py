"""Errors and advice for tables as studies have them: in any order, in few groups, and with noise of any kind."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import says

import asym

pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning")
INFERT = pd.read_csv(Path(__file__).parents[2] / "examples/data/infert.csv", comment="#")
MATCHED = {"source": "used", "sets": "step"}


def sets(scores, **of_sets):
    """From (set, member, score), with the data row first."""
    count, size, width = scores.shape
    table = pd.DataFrame(scores.reshape(-1, width), columns=list("xyz")[:width])
    table = table.assign(used=np.tile(np.arange(size) == 0, count), step=np.repeat(range(count), size))
    return table.assign(**{name: np.repeat(values, size) for name, values in of_sets.items()})


def covers(fit, truth):
    return (fit.lower[: len(truth)] < truth) & (truth < fit.upper[: len(truth)])


@pytest.mark.parametrize("roles", [{}, {"sets": "step"}])
@pytest.mark.parametrize("more", [{}, {"groups": "animal"}, {"row_weights": "w"}])
def test_the_order_of_a_table_changes_no_number(rng, roles, more):
    scores = rng.normal(size=(600, 4, 2))
    scores[:, 0] += 0.5
    table = sets(scores, animal=rng.integers(15, size=600), w=rng.uniform(1, 2, 600))
    table["cover"] = rng.choice(["wood", "field", "marsh"], len(table))
    options = {"source": "used", "columns": ["x", "y"], "categories": "cover", **roles, **more}
    plain = asym.fit(table=table, **options)
    assert not plain.warnings
    keys = [["x"], ["used", "y"], ["cover", "x"], ["animal"], ["w"]]
    blurred = table.iloc[np.argsort(table.x + rng.normal(0, 0.3, len(table)))]
    for other in [table.sample(frac=1, random_state=rng), table[::-1], blurred, *map(table.sort_values, keys)]:
        found = asym.fit(table=other, **options)
        assert found.parameters == plain.parameters
        for key in ("estimate", "std_error", "lower", "noise_share", "noise_needed"):
            assert found[key] == pytest.approx(plain[key], rel=1e-4), key


def test_a_sorted_study_keeps_the_errors_of_clogit_and_is_told_what_chains_would_give():
    options = {"table": INFERT.sort_values("spontaneous"), "source": "case", "sets": "stratum"}
    found, chained = asym.fit(**options), asym.fit(rows="chains", **options)
    assert found.std_error == pytest.approx([0.40197, 0.38462], abs=1e-5) and found.rows == "independent"
    factor = re.search(r"up to ([\d.]+) times as wide; give rows=.chains", found.warnings[0])[1]
    assert float(factor) == pytest.approx(max(chained.std_error / found.std_error), abs=0.05)
    assert not asym.fit(rows="independent", **options).warnings


def herd(rng, animals, common, spread):
    """A habitat that only some animals meet often, and which each selects with its own coefficient around 0.5."""
    animal = np.repeat(range(animals), 80)
    available = np.where(animal < common, 0.4, 0.01)
    odds = available / (1 - available) * np.exp(rng.normal(0.5, spread, animals)[animal])
    scores = rng.normal(size=(len(animal), 6, 2))
    scores[:, :, 0] = rng.random(scores.shape[:2]) < available[:, None]
    scores[:, 0] = np.column_stack([rng.random(len(animal)) < odds / (1 + odds), scores[:, 0, 1] + 0.3])
    return sets(scores, animal=animal)


@pytest.mark.parametrize(("animals", "common"), [(12, 3), (24, 3), (12, 12)])
@pytest.mark.parametrize("roles", [MATCHED, {"source": "used"}])
def test_a_habitat_of_a_few_animals_is_covered(rng, animals, common, roles):
    options = {"columns": ["x", "y"], "groups": "animal", **roles}
    limit = asym.fit(table=herd(rng, 100 * animals, 100 * common, 0.5), **options).estimate[:2]
    coverage = np.mean(
        [covers(asym.fit(table=herd(rng, animals, common, 0.5), **options), limit) for _ in range(600)], 0
    )
    print(animals, common, roles, coverage)
    assert ((coverage >= 0.92) & (coverage <= 0.975)).all()


def test_a_level_of_one_group_keeps_its_variance_and_is_named(rng):
    table = herd(rng, 15, 1, 0).assign(x=lambda table: table.x * (table.animal == 0))
    grouped, plain = (asym.fit(table=table, columns=["x", "y"], **MATCHED, groups=name) for name in ("animal", None))
    assert says(grouped, "one group alone determines 'x',") and grouped.std_error[0] > 0.9 * plain.std_error[0]


@pytest.mark.parametrize("label", [-1, 0, np.nan, None, "some"])
def test_noise_rows_need_no_group(rng, label, tmp_path):
    table = pd.DataFrame({"used": np.arange(2400) < 2000, "x": np.r_[rng.normal(0.5, 1, 2000), rng.normal(size=400)]})
    of_noise = [None] * 200 + [*range(200)] if label == "some" else [label] * 400
    grouped = table.assign(g=pd.Series([*(np.arange(2000) // 20), *of_noise], dtype=object))
    grouped.to_csv(tmp_path / "t.csv", index=False, na_rep="NA")
    plain = asym.fit(table=table, source="used")
    for rows in (grouped, tmp_path / "t.csv"):
        found = asym.fit(table=rows, source="used", groups="g")
        assert found.std_error[0] == pytest.approx(plain.std_error[0], rel=0.1)
        assert found.noise_share[0] == pytest.approx(plain.noise_share[0], abs=0.1)
    with pytest.raises(ValueError, match="all data rows are in one group"):
        asym.fit(table=grouped.assign(g=np.where(table.used, 0, table.index)), source="used", groups="g")


def slow(rng, count):
    return signal.lfilter([0.19**0.5], [1, -0.9], rng.normal(size=count + 100))[100:]


ANIMAL = np.arange(3000) // 30
LAYOUTS = {
    "independent": ({}, lambda rng: rng.normal(size=3000), None),
    "weights": ({"row_weights": "w"}, lambda rng: rng.normal(size=3000), None),
    "groups": ({"groups": "animal"}, lambda rng: 0.9 * rng.normal(size=3000) + rng.normal(0, 0.44, 100)[ANIMAL], None),
    "chains": ({"rows": "chains"}, lambda rng: slow(rng, 3000), None),
    "shared": ({"groups": "animal"}, lambda rng: rng.normal(size=3000), lambda rng: rng.normal(size=(100, 3))[ANIMAL]),
    "noise chain": (
        {"rows": "chains"},
        lambda rng: rng.normal(size=3000),
        lambda rng: np.column_stack([slow(rng, 3000) for _ in range(3)]),
    ),
}


@pytest.mark.parametrize(("layout", "roles"), [*((name, MATCHED) for name in LAYOUTS), ("groups", {"source": "used"})])
def test_the_noise_s_share_is_that_of_a_redraw_in_every_layout(rng, layout, roles):
    """The layout acts on x alone, so that y has another share."""
    (options, draw_data, draw_noise), weights = LAYOUTS[layout], rng.lognormal(0, 0.5, 3000)

    def fit(data):
        scores = np.concatenate([data[:, None], rng.normal(size=(3000, 3, 2))], axis=1)
        scores[:, 1:, 0] = scores[:, 1:, 0] if draw_noise is None else draw_noise(rng)
        return asym.fit(table=sets(scores, animal=ANIMAL, w=weights), columns=["x", "y"], **roles, **options)

    def data():
        return 0.5 + np.column_stack([draw_data(rng), rng.normal(size=3000)])

    fixed, fits = data(), [fit(data()) for _ in range(30)]
    redrawn = np.var([fit(fixed).estimate[:2] for _ in range(400 if draw_noise is None else 1500)], axis=0)
    share = redrawn / np.mean([each.std_error[:2] ** 2 for each in fits], axis=0)
    said = np.array([each.noise_share[:2] for each in fits])
    print(layout, share, said.mean(0), said.std(0))
    assert said.mean(0) == pytest.approx(np.minimum(share, 1), abs=0.1)


def test_advice_for_heavy_tails_is_a_lower_bound_that_leads_to_enough(rng):
    items = np.exp(0.7 * rng.normal(size=5000))
    chances = np.exp(0.45 * items) / np.exp(0.45 * items).sum()
    used = rng.choice(items, 400, p=chances)

    def fit(count):
        scores = np.column_stack([used, rng.choice(items, (400, count))])
        return asym.fit(table=sets(scores[..., None]), **MATCHED)

    found = fit(5)
    assert all(
        phrase in text for phrase in ("at least", "ask again", "grid") for text in (str(found), found.noise_note)
    )
    first = found.noise_needed
    for _ in range(6):
        count = int(np.ceil(found.noise_needed))
        found = fit(count)
        if found.noise_share[0] < 0.06:
            break
    share = np.var([fit(count).estimate[0] for _ in range(30)]) / found.std_error[0] ** 2
    print(first, count, share, found.noise_share)
    assert count >= first and share < 0.1


def test_a_heavy_weight_on_the_noise_is_said_to_do_nothing(rng):
    table = pd.DataFrame({"used": np.arange(3000) < 1000, "x": np.r_[rng.gamma(3, 1, 1000), rng.uniform(0, 8, 2000)]})
    weighted = asym.fit(table=table.assign(w=np.where(table.used, 1, 5000)), source="used", row_weights="w")
    assert says(weighted, "change nothing") and says(weighted, 'nonlin="is"')
    # The limit of the weighted logistic regression matches the means.
    tilt = np.exp(asym.fit(table=table, source="used", nonlin="is").estimate[0] * table.x[1000:])
    assert np.average(table.x[1000:], weights=tilt) == pytest.approx(table.x[:1000].mean())


def test_the_real_cause_is_named_in_place_of_separation(rng):
    scores = rng.normal(size=(4000, 4, 2))
    scores[:, 0, 0] += 0.3
    table = sets(scores)
    plain = asym.fit(table=table, **MATCHED)
    for stamp in (1.7e9, 1.7e9 + 3600.0 * table.step):
        assert asym.fit(table=table.assign(x=table.x + stamp), **MATCHED).estimate == pytest.approx(
            plain.estimate, 1e-5
        )
    for roles in (MATCHED, {"source": "used", "columns": ["x", "y", "z"]}):
        for gap in (3e-6, 1e-5, 2e-5, 3e-5, 1e-4):
            twins = asym.fit(table=table.assign(z=table.x + gap * rng.normal(size=len(table))), **roles)
            assert twins.status == "converged" or (twins.status == "singular" and "'x', 'z'" in twins.message)
        for rare, kind in (("water", "level"), ("bare", "reference level")):
            cover = np.where((table.step < 9) & ~table.used, rare, rng.choice(["field", "forest"], len(table)))
            options = {"table": table.assign(z=cover), "categories": "z", **roles}
            assert f"no data row has the {kind} 'z={rare}'" in asym.fit(**options).message
            assert asym.fit(ridge=1, **options).status == "converged"
        dummy = asym.fit(table=table.assign(z=(table.step < 9) & ~table.used), **roles)
        assert "the score of 'z', alone" in dummy.message


def test_the_noise_s_share_of_a_choice_among_categories_is_that_of_a_redraw(rng):
    chosen = rng.choice(4, 1500, p=[0.7, 0.24, 0.03, 0.03])

    def fit(count):
        options = np.column_stack([chosen, rng.integers(4, size=(len(chosen), count))])
        return asym.fit(table=sets(np.eye(4)[options][..., 1:]), **MATCHED)

    for count in (4, 12):
        fits = [fit(count) for _ in range(300)]
        share = np.var([each.estimate for each in fits], axis=0) / np.mean([each.std_error**2 for each in fits], axis=0)
        print(count, share, fits[0].noise_share)
        assert np.mean([each.noise_share for each in fits], axis=0) == pytest.approx(share, abs=0.1)


def test_a_last_column_without_a_name_shifts_no_other(tmp_path):
    options = {"source": "case", "sets": "stratum", "columns": ["spontaneous", "induced"]}
    table = INFERT[["stratum", "spontaneous", "case", "induced"]].assign(**{"": range(len(INFERT))})
    table.to_csv(tmp_path / "infert.csv", index=False)
    assert asym.fit(table=tmp_path / "infert.csv", **options).estimate == pytest.approx([1.98588, 1.40901], abs=1e-5)
