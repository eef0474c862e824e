"""Threads, forks, imports and the compiled code itself."""

import errno
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import rephase_cli

import rephase
from rephase.cli import warm
from rephase.dsp import jit, threads, tile_kernels, tiles
from rephase.pipeline.render import stacked


def python(code, **env):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env={**os.environ, **env})
    assert done.returncode == 0, done.stderr
    return done


def doubled(value):
    return 2 * value


@pytest.fixture(scope="module")
def magnitude(voice):
    return abs(rephase.STFT(512, 64).forward(np.tile(voice, 2)))


def invert(magnitude):
    return rephase.reconstruct(magnitude, hop_length=64, n_iter=5)


@pytest.fixture
def several_threads(monkeypatch):
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(threads, "available_cores", lambda: 3)


@pytest.mark.parametrize(
    ("numba_count", "omp_count", "expected"), [("", "", 3), ("2", "", 2), ("2", "1", 1), ("64", "x", 3)]
)
def test_the_thread_count_follows_the_environment(several_threads, monkeypatch, numba_count, omp_count, expected):
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba_count)
    monkeypatch.setenv("OMP_NUM_THREADS", omp_count)
    assert threads.thread_count() == expected


def test_results_do_not_depend_on_threads_or_forks(several_threads, magnitude):
    with threads.limit_threads(1):
        expected = invert(magnitude)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(invert, [magnitude] * 4))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results += pool.map_async(invert, [magnitude] * 2).get(timeout=120)
    for result in results:
        np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("solve", [rephase.reconstruct, partial(rephase.griffinlim, random_state=0)])
def test_a_batch_is_the_same_on_any_number_of_threads(several_threads, voice, solve):
    batch = abs(rephase.STFT(256).forward(voice[:14000].reshape(7, 1, -1)))
    with threads.limit_threads(1):
        expected = solve(batch)
    np.testing.assert_array_equal(solve(batch), expected)
    np.testing.assert_array_equal(solve(batch[0, 0]), expected[0, 0])


def test_a_failing_channel_stops_the_batch(several_threads):
    started = []

    def solve(index):
        started.append(index)
        time.sleep(0.001)
        return [np.ones(1) * (1 // (index != 4))]

    with pytest.raises(ZeroDivisionError):
        stacked((partial(solve, index) for index in range(1000)), (1000,))
    assert len(started) < 500


@pytest.mark.exhaustive
def test_the_kernels_are_right_without_any_vector_extension(tmp_path, voice):
    magnitude = abs(rephase.STFT(134).forward(voice[3000:7000]))  # 2 x 67 takes the convolution
    np.save(tmp_path / "S.npy", magnitude)
    code = (
        f"import numpy, rephase; S = numpy.load(r'{tmp_path}/S.npy')\n"
        f"numpy.save(r'{tmp_path}/y.npy', rephase.reconstruct(S, n_iter=4))"
    )
    python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    np.testing.assert_allclose(np.load(tmp_path / "y.npy"), rephase.reconstruct(magnitude, n_iter=4), atol=2e-3)


def test_a_waveform_needs_none_of_the_framework():
    code = (
        "import sys, rephase; assert 'numba' not in sys.modules\n"
        "import numpy; rephase.reconstruct(numpy.ones((65, 9), 'f4'))\n"
        "rephase.mel_to_audio(numpy.ones((40, 9), 'f4'), n_fft=512)\n"
        "print(*{'torch', 'lightning', 'hydra', 'wandb', 'librosa', 'pandas', 'scipy.signal'} & set(sys.modules))"
    )
    assert python(code).stdout.strip() == ""


def test_a_first_run_says_that_it_compiles_and_compiles_only_what_it_uses(tmp_path):
    code = "import numpy, rephase; rephase.reconstruct(numpy.ones((65, 9), 'f4'), 'pghi')"
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr.count("compiling") == 1
    assert sorted(path.name.split("-")[0] for path in tmp_path.rglob("*.nbi")) == ["flood.flood", "waves._of_angles"]
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""


def test_a_second_process_compiles_the_tiles_of_a_first_call(tmp_path):
    code = (
        "import numpy, rephase; from rephase.dsp import threads, tile_kernels as kernels\n"
        "threads.available_cores = lambda: 2\n"
        "rephase.reconstruct(numpy.ones((65, 9), 'f4'), quality='fast', exact=True)\n"
        "print(*(len(kernel.stats.cache_hits) for kernel in (kernels.convert, kernels.iterate)))"
    )
    done = python(code, NUMBA_CACHE_DIR=str(tmp_path), OMP_NUM_THREADS="2", PYTHONWARNINGS="error::ResourceWarning")
    assert (done.stdout.split(), len(done.stderr.splitlines())) == (["1", "1"], 1)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_second_process_compiles_what_a_mel_needs(voice, dtype):
    rephase.invert(rephase.spectrogram(voice[:4000], "whisper").astype(dtype), "whisper", exact=True)
    before = len(tile_kernels.convert.signatures), len(tile_kernels.iterate.signatures)
    tiles.exercise(400, dtype, True)
    assert (len(tile_kernels.convert.signatures), len(tile_kernels.iterate.signatures)) == before


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-40], lambda old: bytes(len(old))])
def test_a_damaged_cache_file_is_replaced(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert jit.kernel(doubled)(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    mending, later = jit.kernel(doubled), jit.kernel(doubled)
    assert (mending(2), later(2)) == (4, 4)
    assert (len(mending.stats.cache_hits), len(later.stats.cache_hits)) == (0, 1)


@pytest.mark.exhaustive
def test_warm_leaves_nothing_to_compile(tmp_path):
    assert "gla" in rephase_cli("warm", "pghi", "gla", "--dtype=float32", env={"NUMBA_CACHE_DIR": str(tmp_path)})
    code = (
        "import numpy, rephase\n"
        "for n_bins, method in (129, 'pghi'), (257, 'gla'), (201, 'gla'), (68, 'gla'):\n"
        "    rephase.reconstruct(numpy.ones((n_bins, 9), 'f4'), method)"
    )
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""
    assert "'griffinlim'" in rephase_cli("warm", "grifinlim", fails=True)


@pytest.mark.exhaustive
def test_warm_covers_the_tail_model(tmp_path):
    rephase_cli("warm", "auto", "--dtype=float32", env={"NUMBA_CACHE_DIR": str(tmp_path)})
    call = "rephase.reconstruct(numpy.ones((257, 9), 'f4'), hop_length=256, window='sqrt_hann', exact=True)"
    assert python(f"import numpy, rephase; {call}", NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""


def test_warm_prints_no_plans():
    assert re.fullmatch(r"mel: [\d.]+ s\n", rephase_cli("warm", "mel", "--dtype=float32"))


def test_a_cache_that_another_user_filled_is_read(tmp_path, monkeypatch):
    def refuse(dir):
        raise PermissionError(dir)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit.kernel(doubled)(2)
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # how numba finds out, since root may write anywhere
    monkeypatch.setattr(jit, "caches", [])
    later = jit.kernel(doubled)
    assert (later(2), later(0.5)) == (4, 1)
    assert len(later.stats.cache_hits) == 1
    with pytest.raises(rephase.InputError, match="NUMBA_CACHE_DIR"):
        warm.main(["flip"])


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(os, "replace", fail)
    assert jit.kernel(doubled)(2) == 4
    assert not list(tmp_path.rglob("*.nb?"))


def test_checked_and_unchecked_kernels_share_no_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "caches", [])
    jit.kernel(doubled)(2)
    saved = sorted(tmp_path.rglob("*.nbc"))
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    checked = jit.kernel(doubled)
    assert (checked(2), checked(0.5)) == (4, 1)
    assert not checked.stats.cache_hits
    assert sorted(tmp_path.rglob("*.nbc")) == saved != []


# Imitates a release of numba in which a name has changed, by editing its source as that is imported.
WITH_A_NAME_CHANGED = r"""
import os, re
from importlib.machinery import SourceFileLoader

def get_code(loader, module, unchanged=SourceFileLoader.get_code):
    source = loader.get_source(module) if module.startswith("numba.") else ""
    source, count = re.subn(rf"\b{os.environ['NAME']}\b", "_renamed", source)
    counts.append(count)
    return compile(source, loader.path, "exec") if count else unchanged(loader, module)

counts, SourceFileLoader.get_code = [], get_code
from rephase.dsp import jit

@jit.helper
def twice(value):
    return 2 * value

def four_times(value):
    return twice(twice(value))

first, later = jit.kernel(four_times), jit.kernel(four_times)
print(any(counts), first(1), later(1), len(later.stats.cache_hits))
"""


@pytest.mark.parametrize("name", ["NullCache", "_locator_classes", "_cache", "load_overload", "_nrt"])
def test_kernels_still_run_and_are_cached_if_numba_changes_a_private_name(tmp_path, name):
    (tmp_path / "script.py").write_text(WITH_A_NAME_CHANGED)
    done = python(f"import runpy; runpy.run_path(r'{tmp_path}/script.py', run_name='__main__')", NAME=name)
    assert (done.stdout.split(), done.stderr) == (["True", "4", "4", "1"], "")


def test_an_install_with_nowhere_to_write_works(tmp_path):
    shutil.copytree(Path(rephase.__file__).parent, tmp_path / "rephase", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path.parent for path in tmp_path.rglob("__init__.py")]:
        (folder / "__pycache__").touch()  # a file in the way stops even root
    (blocked := tmp_path / "home").touch()
    code = "import numpy, rephase; print(rephase.__file__, len(rephase.reconstruct(numpy.ones((65, 9), 'f4'), 'pghi')))"
    done = python(code, PYTHONPATH=str(tmp_path), HOME=str(blocked), XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR="")
    assert done.stdout.split() == [str(tmp_path / "rephase/__init__.py"), "256"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_plain_loops_vectorise():
    """The other hot kernels use `simd` vectors, which cannot be anything else."""
    from rephase.dsp.tile_kernels import Inertia, _extrapolate
    from rephase.solvers.projection.projections import _normalise

    row = np.ones(64, np.float32)
    for kernel, arguments in ((_extrapolate, (row, row.copy(), np.tile(row, 3), 0, Inertia())), (_normalise, (row,))):
        fresh = numba.jit(**_normalise.targetoptions)(kernel.py_func)  # cached code cannot be inspected
        fresh(*arguments)
        assert re.search(r"fmul[a-z ]* <(vscale x )?\d+ x float>", fresh.inspect_llvm(fresh.signatures[0]))
