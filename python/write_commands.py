"""Writes ``asym/_commands.py`` from the options of the installed library, so that editors see real signatures."""

import pathlib
import textwrap

from asym import _native

HEAD = '''"""The commands, which ``python/write_commands.py`` writes from the library's options. Change those."""

from __future__ import annotations

from typing import Literal

from . import _results
from ._model import Model
from ._run import run
from ._types import (
    Axes,
    Column,
    Distribution,
    Fit,
    Fits,
    Formulas,
    Names,
    Nonlinearities,
    Numbers,
    Parameters,
    Path,
    Samples,
    Support,
)
'''
#: Their arguments are not the flags, so ``_shortcuts.py`` has them.
BY_HAND = ("mbar", "figures")
#: What Python adds to a keyword's meaning.
REMARKS = {
    "model": "A name such as ica, gauss-var or boltzmann, a :class:`Model`, or a fit",
    "data": "An array, a data frame or a file; three axes are (chain, draw, variable)",
    "table": "A data frame or a dict will do",
    "given": "Or their values, as an array or a data frame",
    "linear": "A dict will do",
    "noise": "Or a distribution of SciPy, NumPyro or PyTorch",
    "nonlin": "Or a result of :func:`fit_g2`",
    "n_noise": 'With data= and no gamma=, the default is "auto"',
    "vary": "A tuple is a range, and a list holds the values themselves",
}


def function(command: str, about: str, examples: list[str], keywords: list[tuple[str, str, str, bool]]) -> str:
    name, kind = command.replace("-", "_"), "_results." + command.title().replace("-", "") + "Result"
    keywords = [keyword for keyword in keywords if keyword[0] != "format"]
    required = [f"{key}: {annotation}" for key, annotation, _, is_required in keywords if is_required]
    optional = [
        f"{key}: bool = False" if annotation == "bool" else f"{key}: {annotation} | None = None"
        for key, annotation, _, is_required in keywords
        if not is_required
    ]
    lines = [about, "", "Args:"]
    for key, _, meaning, _ in keywords:
        text = f"{key}: " + ". ".join([meaning, *([REMARKS[key]] if key in REMARKS else [])]) + "."
        lines += textwrap.wrap(text, 116, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
    lines += ["", "Examples:", *(f"    asym.{name}({arguments})" for arguments in examples)]
    arguments = "".join(f"    {argument},\n" for argument in [*required, "*", *optional])
    documentation = textwrap.indent("\n".join(lines), "    ").lstrip()
    return (
        f'\n\ndef {name}(\n{arguments}) -> {kind}:\n    """{documentation}\n    """\n'
        f'    return run("{command}", {kind}, locals())\n'
    )


def source() -> str:
    return HEAD + "".join(function(*command) for command in _native.commands() if command[0] not in BY_HAND)


if __name__ == "__main__":
    (pathlib.Path(__file__).parent / "asym" / "_commands.py").write_text(source(), encoding="utf-8")
