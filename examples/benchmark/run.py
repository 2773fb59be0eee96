"""Times asym beside NumPy and SciPy: python3 examples/benchmark/run.py

Builds asym, installs the baselines' packages under target/, checks that both sides agree, and prints
ratios and peak memory as Markdown. Needs Linux or macOS and takes about half an hour.
Name groups, such as `wide` or `states`, to run only those. With --avx2, both sides do without AVX-512.
"""

import json
import math
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / "target" / "benchmark"
IS_LOWERED = "--avx2" in sys.argv
BUILD = WORK / "avx2" if IS_LOWERED else ROOT / "target"
ASYM = BUILD / "release" / "asym"
PYTHON = WORK / "venv" / "bin" / "python"

# A forced OpenBLAS kernel could slow the baselines, so it is left to choose.
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS")} | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
}
if IS_LOWERED:
    ENVIRONMENT |= {
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "XLA_FLAGS": "--xla_cpu_max_isa=AVX2 " + ENVIRONMENT["XLA_FLAGS"],
        "ATEN_CPU_CAPABILITY": "avx2",
        "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    }
GRID = ["theta=0.1:10:21:log", "noise.theta=0.001:100:82:log", "gamma=1/99:99:41:log"]
SWEEP = "sweep --model gauss-var --normalized --nonlin nce --format csv " + " ".join(f"--vary {v}" for v in GRID)
SWEEP_POINTS = 21 * 82 * 41


@dataclass
class Run:
    seconds: float
    megabytes: float
    output: str

    def result(self) -> dict[str, Any]:
        found: dict[str, Any] = json.loads(self.output)
        return dict(found.get("results", [found])[0])


def execute(command: list[str], keep: bool = True) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        sink = [(os.POSIX_SPAWN_DUP2, output.fileno(), 1)]
        began = time.perf_counter()
        _, status, usage = os.wait4(os.posix_spawn(command[0], command, ENVIRONMENT, file_actions=sink), 0)
        seconds = time.perf_counter() - began
        if status != 0:
            sys.exit(f"failed: {' '.join(command)}")
        output.seek(0)
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return Run(seconds, megabytes, output.read() if keep else "")


def asym(arguments: str, *paths: Path, threads: int = 1) -> Callable[[], Run]:
    words = [str(ASYM), *arguments.split(), *map(str, paths)]
    words += [] if "--format" in words else ["--format", "json"]
    words += ["--threads", str(threads)]
    return lambda: execute(words, keep="sweep" not in words)


def baseline(*arguments: object) -> Callable[[], Run]:
    def run() -> Run:
        done = execute([str(PYTHON), str(Path(__file__).with_name("baselines.py")), *map(str, arguments)])
        return Run(done.result().get("seconds", 0.0), done.megabytes, done.output)

    return run


def fastest(runs: list[Run]) -> Run:
    """Other work on the machine only ever adds time."""
    return min(runs, key=lambda run: run.seconds)


def race(*sides: Callable[[], Run], rounds: int = 7) -> list[Run]:
    """The fastest run of each side. They take turns, so that a busy spell hits all."""
    laps = [[side() for side in sides] for _ in range(rounds)]
    return [fastest(list(runs)) for runs in zip(*laps, strict=True)]


def agree(job: str, difference: float, tolerance: float) -> None:
    if not abs(difference) <= tolerance:
        sys.exit(f"{job}: the answers differ by {difference:.3g}, more than {tolerance:.3g}")


def duration(seconds: float) -> str:
    unit, name = next(pair for pair in ((1.0, "s"), (1e-3, "ms"), (0.0, "µs")) if seconds >= pair[0])
    return f"{seconds / (unit or 1e-6):.3g} {name}"


def row(job: str, own: Run, other: Run, *, counts: tuple[int, int] = (1, 1)) -> None:
    seconds = (own.seconds / counts[0], other.seconds / counts[1])
    ratio = seconds[1] / seconds[0]
    cells = [job, duration(seconds[0]), duration(seconds[1]), f"{ratio:.{0 if ratio >= 100 else 2}f}×"]
    print("| " + " | ".join([*cells, f"{own.megabytes:.0f}", f"{other.megabytes:.0f}"]) + " |", flush=True)


def predictions() -> None:
    own, numpy = race(asym("mse --nonlin nc --draws 1e7"), baseline("monte_carlo", 10**7))
    agree("mc", numpy.result()["trace"] - own.result()["trace"], 6 * own.result()["error"])
    row("`mse --method mc` against NumPy, 10⁷ draws", own, numpy)


def chain(sites: int, coupling: float) -> str:
    """The flags of the quartic chain, a·Σx² − b·Σx⁴ + j·Σxᵢxᵢ₊₁."""
    squares, fourths = ("+".join(f"x{i + 1}^{power}" for i in range(sites)) for power in (2, 4))
    pairs = "+".join(f"x{i}*x{i + 1}" for i in range(1, sites))
    return (
        f"--log-density a*({squares})-b*({fourths})+j*({pairs}) --param a=1,b=1,j={coupling} --nonlin nce --loss theta"
    )


def chains() -> None:
    own, numpy = race(asym(f"mse {chain(3, 0.6)}"), baseline("chain_grid", 3), rounds=21)
    agree("grid", own.result()["trace"] / numpy.result()["trace"] - 1, 1e-8)
    row("`mse`, 3 coupled double wells, against NumPy on a grid of 81³ points", own, numpy)
    log_z = asym(f"sample {chain(16, 0.8).partition(' --nonlin')[0]} --n-data 1")().result()["log_z"]
    nuts = baseline("chain_nuts", 16, log_z)()
    first = asym(f"mse {chain(16, 0.8)} --draws 1e6")().result()
    draws = 1e6 * (first["error"] / nuts.result()["error"]) ** 2
    (own,) = race(asym(f"mse {chain(16, 0.8)} --draws {draws:.0f}"), rounds=2)
    agree("NUTS", own.result()["trace"] - nuts.result()["trace"], 6 * nuts.result()["error"])
    errors = " and ".join(f"{run.result()['error'] / run.result()['trace']:.2%}" for run in (own, nuts))
    row(f"`mse`, 16 such wells, against NumPyro's NUTS, to errors of {errors}", own, nuts)


def fits() -> None:
    own, scipy = race(asym("verify --nonlin nc --n-data 16000 --replicates 200"), baseline("replicates", 16000, 30))
    error = math.hypot(own.result()["observed_error"], scipy.result()["error"])
    agree("verify", own.result()["observed_mse"] - scipy.result()["mse"], 4 * error)
    row("one replicate of `verify` against L-BFGS-B", own, scipy, counts=(200, 30))


def sweeps() -> None:
    chooser = random.Random(0)
    spans = [(0.1, 10.0, 21), (0.001, 100.0, 82), (1 / 99, 99.0, 41)]
    points = [[a * (b / a) ** (chooser.randrange(n) / (n - 1)) for a, b, n in spans] for _ in range(30)]
    own, scipy = race(asym(SWEEP), baseline("sweep_points", json.dumps(points)))
    differences = []
    for (theta, noise, gamma), trace in zip(points, scipy.result()["traces"], strict=True):
        flags = f"--model gauss-var --normalized --nonlin nce --theta {theta} --noise model:theta={noise}"
        differences.append(abs(trace / asym(f"mse {flags} --gamma {gamma}")().result()["trace"] - 1))
    # quad loses digits in the grid's corners, so nine points in ten must agree, not all.
    agree("sweep", sorted(differences)[len(points) * 9 // 10 - 1], 1e-6)
    row("one point of the `gauss-var` sweep against `quad`", own, scipy, counts=(SWEEP_POINTS, len(points)))


def tables() -> None:
    path = WORK / "table.csv"
    baseline("write_table", path, 10**6)()
    own, other = race(asym("fit --table", path), baseline("logistic_regression", path))
    agree("table", largest_gap("estimate", own, other), 1e-7)
    row("`fit --table`, 10⁶ rows by 20, against pandas and statsmodels", own, other)


def largest_gap(key: str, own: Run, other: Run, relative: bool = False) -> float:
    pairs = zip(own.result()[key], other.result()[key], strict=True)
    return float(max(abs(a - b) / (b if relative and b else 1) for a, b in pairs))


def wide() -> None:
    for rows, columns in ((200_000, 20), (40_000, 200), (20_000, 1000)):
        path = WORK / f"table{columns}.npz"
        baseline("write_arrays", path, rows, columns)()
        own, numpy = race(asym("fit --table", path), baseline("newton", path), rounds=3 if columns > 500 else 21)
        agree("estimates", largest_gap("estimate", own, numpy), 1e-7)
        agree("errors", largest_gap("std_error", own, numpy, relative=True), 1e-5)
        row(f"`fit --table`, {rows:,} by {columns:,}, against Newton in NumPy", own, numpy)


def large_models() -> None:
    path = WORK / "lattice.npy"
    baseline("write_lattice", path, 8, 20_000)()
    job = asym("fit --model boltzmann --estimator pseudo-likelihood --data", path)
    own, other = race(job, baseline("nodewise", path), rounds=3)
    # The joint estimate and the average of two regressions differ by a fraction of a standard error.
    agree("pseudo-likelihood", largest_gap("estimate", own, other), min(own.result()["std_error"]))
    row("pseudo-likelihood, 64 units, against scikit-learn without errors", own, other)
    own, other = race(asym("fit --dim 32 --n-data 20000"), baseline("large_ica", 32, 20_000), rounds=2)
    agree("ICA", sum(own.result()["std_error"]) / sum(other.result()["std_error"]) - 1, 0.05)
    row("`fit --dim 32 --n-data 20000` against L-BFGS-B", own, other)


CLOGIT = """library(survival); d <- matrix(readBin(commandArgs(TRUE), "double", 1e8), ncol = 14, byrow = TRUE)
seconds <- system.time(found <- clogit(d[, 1] ~ d[, -(1:2)] + strata(d[, 2])))[["elapsed"]]
cat('{"estimate": [', paste(coef(found), collapse = ","), '], "seconds":', seconds, "}")"""


def sets() -> None:
    path = WORK / "sets.npz"
    baseline("write_sets", path)()
    own, numpy = race(asym("fit --sets set --source source --table", path), baseline("conditional_logit", path))
    agree("sets", largest_gap("estimate", own, numpy), 1e-7)
    agree("their errors", largest_gap("std_error", own, numpy, relative=True), 1e-4)
    row("`fit --sets`, 50,000 sets of 11 rows by 12, against Newton in NumPy", own, numpy)
    if rscript := shutil.which("Rscript"):
        done = execute([rscript, "-e", CLOGIT.replace("\n", "; "), f"{path}.bin"])
        agree("clogit", largest_gap("estimate", own, done), 1e-6)
        row("the same, against R's `clogit`", own, Run(done.result()["seconds"], done.megabytes, done.output))


def covariates() -> None:
    path = WORK / "counts.csv"
    baseline("write_counts", path, 10**5)()
    terms = "+".join(f"u{k}" for k in range(8))
    job = f"fit --linear eta:{terms} --log-density eta*y-nu*lgamma(y+1) --param nu=1 --integer --support 0:inf --data"
    own, numpy = race(asym(job, path), baseline("dispersed_counts", path))
    agree("counts", largest_gap("estimate", own, numpy), 1e-6)
    agree("their errors", largest_gap("std_error", own, numpy, relative=True), 1e-3)
    row("`fit --linear`, 100,000 dispersed counts by 8, against Newton in NumPy", own, numpy)


def items() -> None:
    path = WORK / "items.npy"
    baseline("write_items", path)()
    own, numpy = race(asym("fit --model ordinal --data", path), baseline("ordinal_network", path))
    agree("items", largest_gap("estimate", own, numpy), 1e-5)
    agree("their errors", largest_gap("std_error", own, numpy, relative=True), 1e-3)
    row("`fit --model ordinal`, 1,000 rows of 17 items, against dense Newton in NumPy", own, numpy)


def posteriors() -> None:
    subprocess.run([PYTHON, "-m", "pip", "install", "-q", ROOT], check=True)
    subprocess.run([PYTHON, Path(__file__).with_name("posteriors.py")], check=True, env=ENVIRONMENT)


def states() -> None:
    for count, each, backends in ((50, 2000, ("numpy", "jax")), (300, 300, ("numpy", "fast"))):
        path = WORK / f"states{count}.npz"
        baseline("write_states", path, count, each)()
        others = [
            baseline("fast_multistate", path) if backend == "fast" else baseline("multistate", path, backend)
            for backend in backends
        ]
        own, *runs = race(asym("mbar --table", path), *others, rounds=2 if count < 100 else 1)
        for backend, other in zip(backends, runs, strict=True):
            agree("free energies", largest_gap("free_energy", own, other), 1e-8)
            agree("errors", largest_gap("std_error", own, other, relative=True), 0.1)
            size = f"{count} states of {each:,} ({path.stat().st_size / 1e6:.0f} MB)"
            peer = {"numpy": "pymbar on NumPy", "jax": "pymbar on JAX", "fast": "FastMBAR"}[backend]
            row(f"`mbar`, {size}, against {peer}", own, other)


def threads() -> None:
    jobs = {
        "mse --method mc": "mse --nonlin nc --draws 3e7",
        "verify": "verify --nonlin nc --n-data 16000",
        "sweep": SWEEP,
    }
    for name, job in jobs.items():
        row(f"`{name}` on two threads, against one", *race(asym(job, threads=2), asym(job), rounds=15))


def lowering() -> list[str]:
    """Cargo's flags for AVX2. faer asks the processor itself and has no switch, so a copy of it is told no."""
    listing = subprocess.check_output(["cargo", "metadata", "--locked", "--format-version", "1"], cwd=ROOT)
    manifest = next(crate["manifest_path"] for crate in json.loads(listing)["packages"] if crate["name"] == "faer")
    original = Path(manifest).parent
    copy, answers = shutil.copytree(original, BUILD / "faer", dirs_exist_ok=True), 0
    for source in original.glob("src/**/*.rs"):
        text, count = re.subn(rb'std::arch::is_x86_feature_detected!\(\s*"avx512f"\s*\)', b"false", source.read_bytes())
        changed = copy / source.relative_to(original)
        changed.write_bytes(text)
        # A new date would make Cargo build it again.
        shutil.copystat(source, changed)
        answers += count
    if not answers:
        sys.exit("cannot keep this version of faer from using AVX-512")
    settings = ["build.rustflags=['-Ctarget-cpu=x86-64-v3', '--cap-lints=allow']", f"paths=[{json.dumps(str(copy))}]"]
    return ["--no-default-features", *(f"--config={setting}" for setting in settings)]


def main() -> None:
    build = ["cargo", "build", "--release", "--locked", "--target-dir", str(BUILD)]
    subprocess.run(build + (lowering() if IS_LOWERED else []), cwd=ROOT, check=True)
    if not PYTHON.exists():
        venv.create(WORK / "venv", with_pip=True)
    packages = ["numpy", "scipy", "pandas", "statsmodels", "scikit-learn", "pymbar", "jax", "numpyro", "FastMBAR"]
    subprocess.run([PYTHON, "-m", "pip", "install", "-q", *packages], check=True)
    print("| job | asym | baseline | ratio | asym MB | baseline MB |\n|---|--:|--:|--:|--:|--:|")
    chosen = set(sys.argv[1:]) - {"--avx2"}
    of_models = (predictions, chains, fits, sweeps)
    for group in (*of_models, tables, wide, large_models, sets, covariates, items, states, threads, posteriors):
        if group.__name__ in chosen or not chosen:
            group()


if __name__ == "__main__":
    main()
