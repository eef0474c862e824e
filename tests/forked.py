"""Commands forked from a process that has imported the large libraries, which would take each of them seconds."""

import atexit
import multiprocessing
import os
import runpy
import signal
import sys
import tempfile
import threading
import traceback

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["lightning", "torch._dynamo", "wandb", "pandas", "matplotlib.figure", "scipy.signal", "scipy.stats", "numba"]
)


def run_forked(arguments, cwd, timeout):
    """The exit code of `python -m rephase`, and all that it printed."""
    with tempfile.NamedTemporaryFile("r") as output:
        process = _CONTEXT.Process(target=_main, args=(arguments, cwd or os.getcwd(), dict(os.environ), output.name))
        process.start()
        process.join(timeout)
        process.kill()
        process.join()
        return process.exitcode, output.read()


def _main(arguments, cwd, environment, output):
    multiprocessing.set_start_method(None, force=True)
    atexit._clear()  # those of the libraries' imports belong to the server, and remove its temporary folders
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a suite that runs in the background ignores it
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    written = os.open(output, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(written, stream)
    sys.argv = ["rephase", *arguments]
    try:
        runpy.run_module("rephase", run_name="__main__", alter_sys=True)
    except Exception:
        sys.exit(traceback.format_exc())
    finally:
        threading._shutdown()  # as the interpreter would, before anything waits for joblib's idle workers
        atexit._run_exitfuncs()
