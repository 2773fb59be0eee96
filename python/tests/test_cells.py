"""Labels that must not pass through floats, and cells that are no values."""

import warnings

import numpy as np
import pandas as pd
import pytest

import asym

MATCHED = {"source": "used", "sets": "step"}


@pytest.fixture
def table(rng):
    return {"used": np.tile([1, 0, 0], 200), "step": np.repeat(range(200), 3), "x": rng.normal(size=600)}


def forms(table, tmp_path):
    np.savez(tmp_path / "t.npz", **table)
    pd.DataFrame(table).to_csv(tmp_path / "t.csv", index=False)
    lists = {name: column.tolist() for name, column in table.items()}
    return [
        table,
        lists,
        pd.DataFrame(table),
        pd.DataFrame(table).convert_dtypes(),
        tmp_path / "t.npz",
        tmp_path / "t.csv",
    ]


@pytest.mark.parametrize(
    "label",
    [
        lambda step: step + 202401010000000000,
        lambda step: step.astype(np.uint64) + np.uint64(2**63),
        lambda step: np.array([f"1.{k + 1}" for k in step]),
    ],
)
def test_labels_stay_apart(table, tmp_path, label):
    expected = asym.fit(table=table, groups=table["step"], **MATCHED).std_error
    labels = label(table["step"])
    for rows in forms(table | {"step": labels}, tmp_path):
        found = asym.fit(table=rows, groups="step", **MATCHED)
        assert found.n_sets == 200 and found.std_error == pytest.approx(expected)
    assert asym.fit(table=table, source="used", sets=labels, columns="x").n_sets == 200


def test_a_long_whole_number_can_still_be_a_score(table, tmp_path):
    table["x"] = 1_700_000_000_000_000_000 + 1024 * (1e6 * table["x"]).astype(int)
    estimates = [asym.fit(table=rows, **MATCHED).estimate[0] for rows in forms(table, tmp_path)]
    assert estimates == pytest.approx([estimates[0]] * 6)


@pytest.mark.parametrize("null", [None, np.nan, pd.NA])
def test_a_null_label_is_no_group(table, null):
    labels = np.array([null if step == 7 else f"g{step // 10}" for step in table["step"]], dtype=object)
    for options in ({"table": table | {"g": labels}, "groups": "g"}, {"table": table, "groups": labels}):
        with pytest.raises(ValueError, match=r"row 22, .* is missing"):
            asym.fit(**options, **MATCHED)


def test_levels_have_one_order_and_an_ordered_categorical_its_own(table, rng):
    cover = rng.choice(["1.10", "1.1", "01.1"], 600)
    names = {tuple(asym.fit(table=table | {"c": cover}, categories="c", **MATCHED).parameters) for _ in range(20)}
    assert names == {("x", "c=1.1", "c=1.10")}
    dose = pd.Categorical(rng.choice(["low", "mid", "high"], 600), ["none", "low", "mid", "high"], ordered=True)
    found = asym.fit(table=pd.DataFrame(table | {"dose": dose}), categories="dose", **MATCHED)
    assert found.parameters == ["x", "dose=mid", "dose=high"]


def test_masked_weights_and_labels_are_refused(table):
    for role in ("row_weights", "groups"):
        with pytest.raises(ValueError, match="masked"):
            asym.fit(table=table, **MATCHED, **{role: np.ma.masked_equal(table["step"] + 1, 5)})


@pytest.mark.parametrize("name", ["draw", "chain"])
def test_a_named_column_is_used_whatever_it_is_called(table, tmp_path, rng, name):
    other = rng.normal(size=600)
    expected = asym.fit(table=table | {"z": other}, **MATCHED).estimate
    for rows in forms(table | {name: other}, tmp_path):
        assert asym.fit(table=rows, columns=["x", name], **MATCHED).estimate == pytest.approx(expected)
        found = asym.fit(data=rows, columns=["x", name], log_density="m*x2-(x1^2+x2^2)/2", param={"m": 0}, gamma=1)
        assert found.rows == "independent" and abs(found.estimate[0]) < 0.3


def test_a_code_for_no_data_is_named_and_heavy_tails_are_not(table, rng):
    for code in (-3.4e38, 9.97e36, 1e20):
        table["x"][[4, 50]] = code
        with pytest.raises(ValueError, match=r"row 5, column 3 \('x'\) holds .*no data"):
            asym.fit(table=table, ridge=0.01, **MATCHED)
        with pytest.raises(ValueError, match=r"row 5, .*no data"):
            asym.fit(data=table["x"], model="gauss-var")
    table["x"][[4, 50]] = -9999
    with pytest.warns(asym.AsymWarning, match="row 5, .* holds -9999"):
        asym.fit(table=table, **MATCHED)
    for _ in range(200):
        for scores in (rng.standard_cauchy(600) ** 2, 1e18 * rng.lognormal(0, 4, 600), rng.integers(-99, 99, 600)):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                asym.fit(table=table | {"x": scores}, **MATCHED)
            assert not any("<frame>" in str(each.message) for each in caught)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_quoted_cell_may_hold_line_breaks(rng, tmp_path, ending):
    count = 60_000
    notes = rng.choice(["plain", 'seen\n"twice", at\n\ndusk', '5" tall', "# not\n# a comment"], count)
    table = pd.DataFrame({"used": np.arange(count) % 2, "note": notes, "x": rng.normal(size=count)})
    table.to_csv(tmp_path / "t.csv", index=False, lineterminator=ending)
    found, expected = (asym.fit(table=rows, source="used", columns="x") for rows in (tmp_path / "t.csv", table))
    assert found.n_data == count / 2 and found.estimate == pytest.approx(expected.estimate)
    table.assign(x=table.x.where(table.index != 50)).to_csv(tmp_path / "t.csv", index=False, lineterminator=ending)
    line = 52 + sum(note.count("\n") for note in notes[:50])
    with pytest.raises(ValueError, match=f"line {line}, column 3"):
        asym.fit(table=tmp_path / "t.csv", source="used", columns="x")
