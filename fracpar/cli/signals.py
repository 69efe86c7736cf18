"""SIGTERM, SIGUSR1 and Ctrl-C ask for a checkpoint and a clean stop."""

import signal
import threading
from collections.abc import Callable
from types import FrameType

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


def hold() -> None:
    """Keep the signals pending while MPI and PETSc start, and install handlers of their own."""
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def ignore_closed_pipes() -> None:
    """As Python does. PETSc, once it has started, would report a crash."""
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def deliver_to(request_stop: Callable[[str], None]) -> None:
    def handler(number: int, _: FrameType | None) -> None:
        request_stop(signal.Signals(number).name)
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C does not wait

    for number in STOP_SIGNALS:
        signal.signal(number, handler)
        signal.siginterrupt(number, False)  # HDF5 and MPI do not retry every interrupted call
    # They stay blocked in this thread, and so in the compilers that it starts: a terminal or
    # SLURM signals those too. Python runs the handlers here, whichever thread is signalled.
    hold()
    is_listening = threading.Event()
    threading.Thread(target=_listen, args=(is_listening,), daemon=True).start()
    is_listening.wait()


def _listen(is_listening: threading.Event) -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    is_listening.set()
    threading.Event().wait()
