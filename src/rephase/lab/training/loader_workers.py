"""Keeping a DataLoader's workers alive through the signals that a terminal or Slurm sends to all of a job."""

import multiprocessing
import os
import signal
import threading


def leave_signals_to_parent(worker_id: int) -> None:
    """Make this worker ignore signals, except SIGTERM from the training process, which saves first.

    A forked worker would otherwise run the handlers that it inherited, such as submitit's requeue.
    """
    for name in ("SIGINT", "SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if hasattr(signal, "sigwaitinfo") and (parent := multiprocessing.parent_process()):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        threading.Thread(target=_exit_on_sigterm_from, args=[parent.pid], daemon=True).start()


def _exit_on_sigterm_from(sender: int) -> None:
    while signal.sigwaitinfo([signal.SIGTERM]).si_pid != sender:
        pass
    os._exit(0)
