"""Archives whose largest array is too large to be read at once."""

import gzip
import warnings

import numpy as np
import pytest

import asym

pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning")


@pytest.fixture
def arrays(rng):
    score = rng.normal(size=(9001, 5)) + (np.arange(9001) % 3 == 0)[:, None] * 0.3
    return {"score": score, "source": np.arange(9001) % 3 == 0, "log_ratio": 0.1 * score[:, 0]}


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("kind", ["<f8", "<f4", ">f8", "<i8", "<i2"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_every_way_to_store_it_gives_what_the_arrays_give(arrays, tmp_path, save, kind, order):
    arrays["score"] = np.array(10 * arrays["score"], kind, order=order)
    save(tmp_path / "t.npz", **arrays)
    (tmp_path / "t.gz").write_bytes(gzip.compress((tmp_path / "t.npz").read_bytes(), 1))
    for columns in (None, ["score5", "score2", "score3"]):
        expected = asym.fit(table=arrays, columns=columns).estimate
        for name in ("t.npz", "t.gz"):
            assert asym.fit(table=tmp_path / name, columns=columns).estimate.tolist() == expected.tolist()


def test_a_changed_byte_or_a_missing_value_far_into_it_is_refused(arrays, tmp_path):
    np.savez(tmp_path / "t.npz", **arrays)
    content = bytearray((tmp_path / "t.npz").read_bytes())
    content[content.index(arrays["score"][8000].tobytes())] ^= 1
    (tmp_path / "t.npz").write_bytes(content)
    with pytest.raises(ValueError, match=r"damaged.*checksum"):
        asym.fit(table=tmp_path / "t.npz")
    arrays["score"][8000, 3] = np.nan
    np.savez(tmp_path / "t.npz", **arrays)
    with pytest.raises(ValueError, match=r"row 8001, column 4 \('score4'\) holds NaN"):
        asym.fit(table=tmp_path / "t.npz")


def label_sets(arrays):
    arrays["score"][:, 2] = np.arange(9001) // 3


def weigh(arrays):
    arrays["score"][:, 2] = np.where(arrays["source"], 2.0, np.exp(arrays["score"][:, 2]))


def number_rows(arrays):
    arrays["score"][:, 0] = np.arange(9001)


def leave_support(arrays):
    arrays["log_ratio"][[1, 8000]] = -np.inf
    arrays["score"][8000] = np.nan


def label_chains(arrays):
    arrays["chain"] = np.arange(9001) // 4600


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (label_sets, "looks like the label of matched sets"),
        (weigh, "looks like a weight"),
        (number_rows, "only counts the rows"),
        (leave_support, None),
        (label_chains, None),
    ],
)
def test_it_is_checked_as_a_small_array_is(arrays, tmp_path, change, phrase):
    change(arrays)
    found = []
    # Only an array that is stored row by row goes straight into the table.
    for order in "CF":
        np.savez(tmp_path / "t.npz", **(arrays | {"score": np.array(arrays["score"], order=order)}))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = asym.fit(table=tmp_path / "t.npz")
        found.append((fit.estimate.tolist(), fit.std_error.tolist(), [str(warning.message) for warning in caught]))
    assert found[0] == found[1]
    assert phrase is None or any(phrase in message for message in found[0][2])


@pytest.mark.parametrize("role", ["sets", "groups", "row_weights", "categories"])
def test_its_rows_can_be_marked_by_another_array(arrays, tmp_path, role):
    arrays["mark"] = np.arange(9001) // 3 if role == "sets" else np.arange(9001) % 40
    np.savez(tmp_path / "t.npz", **arrays)
    own, expected = (asym.fit(table=table, **{role: "mark"}) for table in (tmp_path / "t.npz", arrays))
    assert own.std_error.tolist() == expected.std_error.tolist()
