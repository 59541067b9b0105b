"""Ctrl-C, sent to this process."""

import contextlib
import signal
import threading
import time

import pytest


@contextlib.contextmanager
def ctrl_c_expected():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, previous)


def seconds_to_stop(work, after):
    """Interrupts the work. Gives the CPU time that it took to stop, which a busy machine does not stretch."""
    sent = []

    def interrupt():
        sent.append(time.process_time())
        signal.raise_signal(signal.SIGINT)

    timer = threading.Timer(after, interrupt)
    with ctrl_c_expected():
        try:
            timer.start()
            work()
        finally:
            timer.cancel()
    return time.process_time() - sent[0]
