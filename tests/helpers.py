"""Shared by the tests."""

import csv
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from forked import run_forked

import rephase
from rephase.data.audio import read_audio as read
from rephase.metrics.extras import extra_library
from rephase.networks.model_file import ModelFile

__all__ = ["read"]

ROOT = Path(__file__).parents[1]
NEEDS_BAND = ("flip", "stftpi", "hosoda")
ONE_SOURCE = [name for name in rephase.methods() if name != "misi"]
CAUSAL = ("rtisi", "rtisi_la", "abdelmalek", "rtpghi", "spsi")
SMALL_TRAINING = [
    "dataset.seconds=1",
    "stft.n_fft=128",
    "model.network.units=16",
    "model.fit.batches_per_epoch=30",
    "model.fit.validation_batches=2",
    "model.fit.lr=0.003",
]


def extra_or_skip(module, does_without=None):
    if not importlib.util.find_spec(module.partition(".")[0]):
        pytest.skip(f"needs {module}")
    return extra_library(module, module, does_without)


def keywords(stft):
    return {name: getattr(stft, name) for name in ("n_fft", "hop_length", "win_length", "window", "center")}


def given_phase(method, spectrum, sr=16000):
    """What the observed-phase methods need beside the magnitude."""
    if method in NEEDS_BAND:
        known = np.broadcast_to((np.arange(len(spectrum)) <= len(spectrum) // 2)[:, None], spectrum.shape)
        return {"observed": np.angle(spectrum) * known, "known": known, "sr": sr}
    return {"observed": np.angle(spectrum)} if method == "riemannian" else {}


def invert(signal, stft, method, **options):
    spectrum = stft.forward(signal)
    options = {**given_phase(method, spectrum), **options}
    return rephase.reconstruct(
        abs(spectrum), method, length=len(signal), pad_mode=stft.pad_mode, **keywords(stft), **options
    )


def convergence(signal, estimate, stft):
    return rephase.metrics.spectral_convergence(signal, estimate, stft=stft)


def quality(signal, stft, method, **options):
    """Spectral convergence in dB."""
    return convergence(signal, invert(signal, stft, method, **options), stft)


def mean_quality(signals, stft, method, **options):
    return np.mean([quality(signal, stft, method, **options) for signal in signals])


def unit(values):
    return np.exp(1j * np.angle(values))


def assert_same_phase(found, expected, atol=1e-6):
    """Away from the first and last bins, which solvers make real."""
    np.testing.assert_allclose(np.exp(1j * found)[1:-1], np.exp(1j * expected)[1:-1], atol=atol)


def assert_same_weights(folder, other):
    found, expected = (ModelFile.load(each / "model.safetensors").weights for each in (folder, other))
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-5)


def command(*arguments):
    return [sys.executable, "-m", "rephase", *map(str, arguments)]


def rephase_cli(*arguments, fails=False, cwd=None, env=None):
    """Run the command as a user does, and return all that it printed. With `env`, it starts a new interpreter."""
    if env is None:
        code, printed = run_forked(list(map(str, arguments)), cwd, timeout=800)
    else:
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(command(*arguments), text=True, cwd=cwd, env=os.environ | env, timeout=800, **streams)
        code, printed = done.returncode, done.stdout
    assert (code != 0) == fails, printed
    assert "Traceback" not in printed, printed
    print(printed)  # pytest shows it if the test fails
    return printed


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def wandb_runs(root):
    """Each offline run under `root`, read back: its name, group, config, summary and history."""
    runs = []
    for path in sorted(Path(root).rglob("offline-run-*/*.wandb")):
        inspect = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", str(path)]
        records = [json.loads(line) for line in subprocess.check_output(inspect, text=True).splitlines()]
        run = next(record["run"] for record in records if record["type"] == "run")
        run["history"] = [record["history"]["item"] for record in records if record["type"] == "history"]
        run["summary"] = {
            k: v for r in records if r["type"] == "summary" for k, v in r["summary"].get("update", {}).items()
        }
        runs.append({**run, "config": run["config"]["update"], "files": path.parent / "files"})
    return runs
