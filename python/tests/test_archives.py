"""Archives whose largest array is too large to be read at once."""

import gzip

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
