"""Free energies from simulations as they are really run."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import asym

pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning", "ignore::DeprecationWarning")


BETAS = np.geomspace(1, 0.15, 8)


def chains(rng, count, steps, rho):
    x = rng.normal(size=(steps, count))
    for step in range(1, steps):
        x[step] = rho * x[step - 1] + np.sqrt(1 - rho**2) * x[step]
    return x.T


def shifted(means, x):
    """Unit normals, whose free energies are all zero."""
    return (np.ravel(x) - np.asarray(means, float)[:, None]) ** 2 / 2


def test_averages_and_profiles_agree_with_their_exact_values(rng):
    means, scores = np.arange(4.0), []
    for _ in range(150):
        x = chains(rng, 4, 600, 0.7) + means[:, None]
        options = {"average": {"x": x.ravel()}, "profile": (x.ravel(), -1, 4, 10), "matrices": True}
        found = asym.mbar(shifted([*means, 1.5], x), [600] * 4 + [0], **options)
        exact = -np.log(np.diff(stats.norm(1.5).cdf(found.profile["edges"])))
        gaps = found.profile["free_energy"] - (exact - exact[np.argmin(found.profile["free_energy"])])
        difference = np.array([0, -1, 1, 0, 0])
        scores.append(
            [
                *((found.average["x"] - [*means, 1.5]) / found.average_error["x"])[[0, 2, 4]],
                *(gaps[[0, 8]] / found.profile["std_error"][[0, 8]]),
                difference @ found.free_energy / np.sqrt(difference @ found.covariance @ difference),
            ]
        )
    assert 0.92 < (np.abs(scores) < 1.96).mean() < 0.975 and (np.abs(scores) < 1.96).mean(axis=0).min() > 0.89
    assert np.diag(found.covariance) == pytest.approx(found.std_error**2) and "free energy, in kT" in found.plot().svg


def test_columns_of_a_table_and_arrays_give_the_same_averages(rng, tmp_path):
    x = (rng.normal(size=(3, 200)) + np.arange(3)[:, None]).ravel()
    u_kn = shifted(range(3), x)
    table = pd.DataFrame({"state": np.repeat(range(3), 200), "x": x, **dict(zip("abc", u_kn, strict=True))})
    table.to_csv(tmp_path / "u.csv", index=False)
    np.savez(tmp_path / "u.npz", u_kn=u_kn, N_k=[200] * 3, x=x)
    expected = asym.mbar(u_kn, [200] * 3, average={"x": x, "b": u_kn[1]}).average
    for source in (table, tmp_path / "u.csv", tmp_path / "u.npz"):
        assert asym.mbar(source, average="x").average["x"] == pytest.approx(expected["x"])
    assert asym.mbar(table.drop(columns="x"), average="b").average["b"] == pytest.approx(expected["b"])
    assert asym.mbar(table.drop(columns="x"), average={"x": x}).to_pandas()["average.x"].tolist() == pytest.approx(
        expected["x"]
    )
    with pytest.raises(ValueError, match="no column 'y'"):
        asym.mbar(table, average="y")


def test_a_state_out_of_reach_is_nan_and_leaves_the_others_alone(rng):
    x = rng.normal(size=(2, 300)) + [[0], [1]]
    alone = asym.mbar(shifted([0, 1], x), [300, 300])
    with pytest.warns(asym.AsymWarning, match="no number for '2'"):
        found = asym.mbar(shifted([0, 1, 30], x), [300, 300, 0], matrices=True, budget=100)
    assert found.free_energy[:2] == pytest.approx(alone.free_energy) and np.isnan(found.free_energy[2])
    assert np.isnan(found.covariance[2]).all() and found.n_next.tolist() == [0, 0, 100] and "NaN" not in str(found)


# The state without samples takes after those near it, which is a rough guess where they differ.
@pytest.mark.parametrize(("rho", "tolerance"), [([0.8] * 6, 0.15), ([0, 0, 0.8, 0.8, 0.8, 0], 0.25)])
def test_a_plan_keeps_its_promise_and_beats_equal_shares(rng, rho, tolerance):
    means = np.array([0, 0.3, 0.6, 2.3, 4, 4.3])

    def draw(counts):
        return [chains(rng, 1, count, rho[k])[0] + means[k] if count else np.zeros(0) for k, count in enumerate(counts)]

    pilot = draw([1500, 1500, 1500, 0, 1500, 1500])
    plan = asym.mbar(shifted(means, np.concatenate(pilot)), list(map(len, pilot)), budget=30_000)

    def error_after(further):
        drawn = [np.concatenate(parts) for parts in zip(pilot, draw(further), strict=True)]
        return asym.mbar(shifted(means, np.concatenate(drawn)), list(map(len, drawn))).std_error[-1]

    assert plan.n_next.sum() == 30_000 and plan.n_next.argmax() == 3
    assert error_after(plan.n_next) == pytest.approx(plan.std_error_next, rel=tolerance)
    assert plan.std_error_next < 0.9 * error_after([5000] * 6)


def test_namd_s_neighbours_give_what_alchemlyb_s_bar_gives():
    from alchemlyb.estimators import BAR
    from alchemlyb.parsing import namd
    from alchemtest.namd import load_idws

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = namd.extract_u_nk(load_idws().data["forward"], T=300)
        expected = BAR().fit(frame).delta_f_.iloc[0]
    assert asym.mbar(frame).free_energy == pytest.approx(expected.tolist(), abs=1e-5)


def tempered(rng, runs, steps, swaps):
    """The energies of a four-dimensional normal at eight temperatures, as (run, temperature, step)."""
    widths = BETAS[:, None] ** -0.5
    x, energies = rng.normal(size=(runs, 8, 4)) * widths, []
    for step in range(steps):
        x = 0.9 * x + np.sqrt(0.19) * rng.normal(size=x.shape) * widths
        energy = (x**2).sum(axis=2) / 2
        for k in range(step % 2, 7, 2) if swaps else ():
            swapped = np.log(rng.random(runs)) < (BETAS[k] - BETAS[k + 1]) * (energy[:, k] - energy[:, k + 1])
            x[swapped, k], x[swapped, k + 1] = x[swapped, k + 1], x[swapped, k]
        energies.append((x**2).sum(axis=2) / 2)
    return np.stack(energies, axis=2)


@pytest.mark.parametrize("swaps", [True, False])
def test_states_on_one_clock_are_recognised_and_covered_and_separate_ones_are_left_alone(rng, swaps):
    fits = [asym.mbar(np.outer(BETAS, run), [2000] * 8) for run in tempered(rng, 400, 2000, swaps)]
    covered = [abs(fit.free_energy[-1] - 2 * np.log(BETAS[-1])) < 1.96 * fit.std_error[-1] for fit in fits]
    assert 0.92 <= np.mean(covered) <= 0.975
    assert np.mean([(fit.rows == "coupled") == swaps for fit in fits]) > 0.99


def test_a_weak_and_slow_drift_beneath_white_noise_is_covered(rng):
    def fit(slow):
        x = np.sqrt(0.97) * rng.normal(size=slow.shape) + np.sqrt(0.03) * slow
        return asym.mbar(shifted([0, 1], x + [[0], [1]]), [2500] * 2, rows="coupled")

    fits = [fit(np.array([slow, slow])) for slow in chains(rng, 300, 2500, 0.98)]
    assert np.mean([abs(each.free_energy[1]) < 1.96 * each.std_error[1] for each in fits]) > 0.88


def test_zeros_that_stand_for_missing_energies_are_refused_and_nan_is_read():
    from alchemlyb.parsing import namd
    from alchemtest.namd import load_tyr2ala

    frames = [namd.extract_u_nk(load_tyr2ala().data[way], T=300) for way in ("forward", "backward")]
    # By alchemlyb's BAR.
    assert asym.mbar(frames).free_energy[-1] == pytest.approx(11.00444024)
    with pytest.raises(ValueError, match="zero"):
        asym.mbar([frame.fillna(0) for frame in frames])
