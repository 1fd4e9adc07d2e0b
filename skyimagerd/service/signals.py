"""Turns SIGTERM, Ctrl-C and a closed terminal into a request to stop."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """An event that any of them sets. A second Ctrl-C ends the process at once."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # The interrupted thread may hold the event's lock, so the event is set from another thread.
        threading.Thread(target=stop.set, name="signal", daemon=True).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores SIGHUP, and that is kept.
        signal.signal(signal.SIGHUP, handle)
    return stop
