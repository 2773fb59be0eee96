import json
import subprocess
import sys

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def command(tmp_path):
    """The installed command line, run in an empty folder."""

    def run(*words, as_json=True):
        line = [sys.executable, "-m", "asym", *map(str, words), *(["--format", "json"] if as_json else [])]
        output = subprocess.run(line, capture_output=True, text=True, check=True, cwd=tmp_path).stdout
        return json.loads(output) if as_json else output

    return run
