"""How accurate is an estimate of an unnormalized model, and how can it be made better?

Each command of ``asym`` is a function here, with its flags as keywords and arrays where it takes files.

>>> import asym
>>> round(asym.mse(nonlin="nc", alpha=1).trace, 4)
46.4384
"""

from ._commands import compare, evaluate, fit, fit_g2, gamma_opt, ladder, mse, noise_opt, sample, select, sweep, verify
from ._marginal import BayesFactor, bayes_factor, marginal_likelihood
from ._model import Model
from ._native import __version__
from ._posterior import Posterior
from ._result import Chart, Result
from ._shortcuts import figures, load, mbar
from ._types import AsymWarning

__all__ = [
    "AsymWarning",
    "BayesFactor",
    "Chart",
    "Model",
    "Posterior",
    "Result",
    "__version__",
    "bayes_factor",
    "compare",
    "evaluate",
    "figures",
    "fit",
    "fit_g2",
    "gamma_opt",
    "ladder",
    "load",
    "marginal_likelihood",
    "mbar",
    "mse",
    "noise_opt",
    "sample",
    "select",
    "sweep",
    "verify",
]
