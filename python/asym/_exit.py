"""Ends the work of daemon threads before the interpreter does, which would abort if it ended one inside the library."""

import atexit
import contextlib
import ctypes
import threading
import time

#: The seconds to wait for a call that cannot be interrupted.
_PATIENCE = 10.0

#: A thread is listed once for each call that it is in.
_inside: list[threading.Thread] = []
_is_exiting = threading.Event()


def enter() -> None:
    if _is_exiting.is_set() and threading.current_thread().daemon:
        raise SystemExit
    _inside.append(threading.current_thread())


def leave() -> None:
    with contextlib.suppress(ValueError):
        _inside.remove(threading.current_thread())


@atexit.register
def _stop_daemons() -> None:
    def working() -> set[int]:
        return {thread.ident for thread in list(_inside) if thread.daemon and thread.is_alive() and thread.ident}

    _is_exiting.set()
    for thread in working():
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(SystemExit))
    deadline = time.monotonic() + _PATIENCE
    while working() and time.monotonic() < deadline:
        time.sleep(0.005)
