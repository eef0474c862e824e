"""`rephase warm`."""

import argparse
import time

from rephase.errors import InputError, check_choice

_DTYPES = ("float32", "float64")


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase warm",
        description="Compile the kernels into their cache, so that no later call waits for that.",
        epilog="example: rephase warm auto mel --dtype float32",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="a method, griffinlim or mel; default: all")
    parser.add_argument("--dtype", choices=_DTYPES, help="of the spectrograms; default: both")
    given = parser.parse_args(arguments)
    from rephase.api import warming
    from rephase.dsp import jit

    for name in given.names:
        check_choice("name", name, warming.names())
    jit.expect_compiling()
    for name in given.names or warming.names():
        started = time.perf_counter()
        for dtype in [given.dtype] if given.dtype else _DTYPES:
            warming.exercise(name, dtype)
        if not all(cache.is_writable for cache in jit.caches):
            raise InputError("The kernels cannot be saved. Set NUMBA_CACHE_DIR to a writable folder with free space.")
        print(f"{name}: {time.perf_counter() - started:.1f} s", flush=True)
