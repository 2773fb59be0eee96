"""Runs only where PyTorch is installed."""

import numpy as np
import pytest
from test_models import WELL, assert_same_fit

import asym

torch = pytest.importorskip("torch")


class Well(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(2, 1)
        self.layer.weight.data = torch.tensor([[2.0, 1.0]])
        self.layer.bias.requires_grad_(False).zero_()

    def forward(self, x):
        return self.layer(torch.cat([x**2, -(x**4)], dim=1))


def test_modules_and_functions_agree_with_their_formula(rng):
    module, data = Well(), torch.tensor(rng.uniform(-1.4, 1.4, 500), dtype=torch.float32)
    function = asym.Model.from_torch(lambda p, x: (p["a"] * x**2 - p["b"] * x**4).sum(), {"a": 2, "b": torch.ones(())})
    cases = [(asym.Model.from_torch(module), ["layer.weight[0][0]", "layer.weight[0][1]"]), (function, ["a", "b"])]
    for model, names in cases:
        assert asym.mse(model=model, nonlin="nce").trace == pytest.approx(54.97533688, rel=1e-8)
        fit = asym.fit(model=model, data=data, n_noise=800)
        assert fit.parameters[:-1] == names
        assert_same_fit(fit, asym.fit(model=WELL, data=data, n_noise=800))
    assert module.layer.weight.dtype == torch.float32 and module.layer.weight[0, 0] == 2


def test_a_distribution_is_a_noise_and_the_global_seed_is_kept():
    noise, state = torch.distributions.MultivariateNormal(torch.zeros(2), 2 * torch.eye(2)), torch.get_rng_state()
    fit = asym.fit(model="gauss-corr", theta=0.5, n_data=4000, noise=noise)
    assert fit == asym.fit(model="gauss-corr", theta=0.5, n_data=4000, noise=noise)
    assert np.abs((fit.estimate - fit.truth) / fit.std_error).max() < 3.5
    assert torch.equal(state, torch.get_rng_state())
