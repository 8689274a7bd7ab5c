"""A limit on how long a call may compute, for tests of calls that must not hang."""

import signal
from contextlib import contextmanager


class Hang(BaseException):
    """Not an Exception, so that the code under test cannot swallow it."""


@contextmanager
def cpu_limit(seconds):
    """Counts processor time, so a busy machine does not trip it. Windows has no such timer."""
    if not hasattr(signal, "setitimer"):
        yield
        return

    def interrupt(*_):
        raise Hang(f"still running after {seconds} s")

    previous = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
