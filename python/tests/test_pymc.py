"""PyMC's models as its tutorials write them. These hold for PyMC 5 and 6."""

import numpy as np
import pytest
from scipy import special, stats
from support import says

import asym

pymc = pytest.importorskip("pymc")
pytestmark = pytest.mark.filterwarnings("ignore::asym.AsymWarning")


def evidence(target_accept=0.95):
    trace = pymc.sample(
        1500, tune=700, chains=2, cores=1, random_seed=0, progressbar=False, target_accept=target_accept
    )
    return asym.marginal_likelihood(asym.Posterior.from_pymc(trace))


def assert_finds(found, exact):
    assert abs(found.log_z - exact) < 4 * found.c_std_error < 0.15


def test_shares_and_a_rate():
    counts, waits = np.array([12, 0, 0, 8]), np.array([0.3, 1.2, 0.7, 2.1, 0.4])
    with pymc.Model(coords={"kind": list("abcd")}):
        pymc.Multinomial("counts", 20, pymc.Dirichlet("shares", np.full(4, 0.2), dims="kind"), observed=counts)
        pymc.Exponential("waits", pymc.Exponential("rate", 1), observed=pymc.Data("given", waits))
        found = evidence()
    of_waits = special.gammaln(6) - 6 * np.log(1 + waits.sum())
    assert_finds(found, stats.dirichlet_multinomial.logpmf(counts, np.full(4, 0.2), 20) + of_waits)


def test_priors_alone_have_unit_mass():
    with pymc.Model():
        pymc.VonMises("angle", [3.0, 0.0], [6.0, 8.0])
        pymc.Uniform("inner", 0, pymc.Gamma("bound", 3, 1))
        pymc.ZeroSumNormal("effects", shape=3)
        pymc.Dirichlet("shares", np.full(3, 0.2))
        pymc.HalfNormal("scale", default_transform=pymc.distributions.transforms.log_exp_m1)
        found = evidence()
    assert_finds(found, 0)
    assert not found.warnings


def test_an_ordered_prior_is_named_with_its_constant():
    with pymc.Model():
        pymc.Normal("cuts", 0, 1, shape=3, transform=pymc.distributions.transforms.ordered, initval=[-1, 0, 1])
        found = evidence()
    assert says(found, "log k!")
    assert_finds(found, -np.log(6))


@pytest.mark.parametrize("has_scales", [True, False])
def test_lkj_priors_are_right_or_named(has_scales):
    with pymc.Model():
        if has_scales:
            pymc.LKJCholeskyCov("chol", n=3, eta=2.0, sd_dist=pymc.Gamma.dist(5, 5, size=3))
        else:
            pymc.LKJCorr("correlations", n=3, eta=4.0)
        found = evidence()
    if pymc.__version__.startswith("5."):
        assert says(found, "PyMC 6") and abs(found.log_z) > 0.2
    else:
        assert not says(found, "constant")
        assert_finds(found, 0)


def test_divergences_and_flat_priors_are_named():
    with pymc.Model():
        pymc.Normal("x", 0, pymc.math.exp(pymc.Normal("v", 0, 3)), shape=3)
        pymc.Normal("y", pymc.Flat("mean"), observed=[1.0, 2.0])
        found = evidence(0.6)
    assert says(found, "diverged") and says(found, "improper")
