"""Runs only where PyTorch is installed."""

import concurrent.futures
import pickle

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
    function = asym.Model.from_torch(
        lambda p, x: (p["a"] * x**2 - p["b"] * x**4).sum(), {"a": 2, "b": torch.ones(())}, dim=1
    )
    cases = [
        (asym.Model.from_torch(module, dim=1), ["layer.weight[0][0]", "layer.weight[0][1]"]),
        (function, ["a", "b"]),
    ]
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


def test_threads_share_a_module_with_dropout_and_leave_it_alone(rng):
    class Energy(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.layers = torch.nn.Sequential(torch.nn.Dropout(0.5), torch.nn.Linear(2, 1, bias=False))

        def forward(self, x):
            return self.layers(x).squeeze(-1) - (x**2).sum(-1) / 2

    module, x = Energy(), rng.normal(size=(2000, 2)) + [1, -1]
    weight = module.layers[1].weight
    before, model = weight.detach().clone(), asym.Model.from_torch(module)
    models = [model] * 4 + [asym.Model.from_torch(module)] * 4
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda model: asym.fit(model=model, data=x, gamma=torch.tensor(1.0)), models))
    assert all(fit == fits[0] for fit in fits) and fits[0].estimate[:2] == pytest.approx([1, -1], abs=0.15)
    assert module.training and module.layers[1].weight is weight and torch.equal(weight, before)


def test_a_network_pickles_and_has_no_log_z(rng):
    network = torch.nn.Sequential(torch.nn.Linear(1, 3), torch.nn.Tanh(), torch.nn.Linear(3, 1))
    model = pickle.loads(pickle.dumps(asym.Model.from_torch(network)))
    with pytest.warns(asym.AsymWarning) as caught:
        fit = asym.fit(model=model, data=rng.normal(size=500), ridge=1, gamma=1)
    assert fit.log_z is None and any("no log Z" in str(each.message) for each in caught)


def test_a_function_has_score_matching(rng):
    options = {"data": rng.normal(size=(500, 2)), "estimator": "score-matching"}
    model = asym.Model.from_torch(lambda p, x: -p[0] * (x**2).sum() + p[1] * torch.sin(x).prod(), torch.ones(2))
    formula = asym.fit(log_density="-a*(x1^2+x2^2)+b*sin(x1)*sin(x2)", param={"a": 1, "b": 1}, **options)
    np.testing.assert_allclose(asym.fit(model=model, **options).estimate, formula.estimate, rtol=1e-6)
