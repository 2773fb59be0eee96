"""Long work leaves Python free, shows progress, and stops when it is asked to."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import asym

ENDLESS = [
    "asym.verify(replicates=1e6)",
    "asym.mse(nonlin='nc', draws=1e11)",
    "asym.sweep({'alpha': (0.6, 1.9, 1e6)})",
    "asym.verify(model=asym.Model.linear(lambda x: -x**2, [1]), replicates=1e6)",
]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("call", ENDLESS)
def test_ctrl_c_stops_the_work_and_asym_goes_on(call):
    # The timer's thread can only run if the work has released the GIL.
    script = f"""
import os, signal, threading, time, asym
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    {call}
except KeyboardInterrupt:
    time.sleep(0.5)
    before = time.process_time()
    time.sleep(0.5)
    print(time.process_time() - before < 0.1, asym.mse(nonlin="nc").status)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("True finite\n", "")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_progress_shows_in_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1.6, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        asym.verify(replicates=1e6)
    signal.signal(signal.SIGINT, previous)
    assert "/1000000 fits" in capsys.readouterr().err


def test_calls_from_several_threads_and_from_callbacks():
    found = []

    def statistics(x):
        found.append(asym.mse(nonlin="nc").trace)
        time.sleep(0.001)
        return -(x**2)

    options = {"model": asym.Model.linear(statistics), "data": [k % 7 - 3.0 for k in range(50)], "rows": "independent"}
    threads = [threading.Thread(target=asym.fit, kwargs={**options, "gamma": 0.1}) for _ in range(3)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert len(found) >= 9 and len(set(found)) == 1


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_starts_its_own_threads():
    script = """
import asym, multiprocessing
asym.mse()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(round(pool.apply(asym.mse, (), {"nonlin": "nc"}).trace, 2))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120).stdout.strip() == b"46.44"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("work", "ending", "code"),
    [
        ("time.sleep(1000)", "threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start(); fit()", -2),
        ("time.sleep(0.3)", "threading.Thread(target=fit, daemon=True).start(); time.sleep(0.5)", 0),
        ("while True: pass", "threading.Thread(target=fit, daemon=True).start(); time.sleep(0.5)", 0),
        (
            "pass",
            "threading.Thread(target=lambda: asym.verify(replicates=1e6), daemon=True).start(); time.sleep(0.5)",
            0,
        ),
    ],
)
def test_the_interpreter_ends_cleanly_during_a_callback(work, ending, code):
    script = f"""
import os, signal, threading, time, asym
signal.signal(signal.SIGINT, signal.default_int_handler)
class SlowToEnd:
    def __del__(self, sleep=time.sleep):
        sleep(0.5)
kept = SlowToEnd()
def statistics(x):
    if len(x) > 300:
        {work}
    return -(x**2)
def fit():
    asym.verify(model=asym.Model.linear(statistics, [1]), replicates=1e6)
{ending}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == code and (code or not done.stderr), done.stderr
