"""The docs' code, run as a reader would. A command with a PLACEHOLDER, a download or a build is left out."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, convergence

import rephase
from rephase.data import Recording

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK_PAGES = [page for page in PAGES if not page.name.startswith("tutorial")]  # test_tutorial.py follows those
NOT_QUICK = re.compile(
    r"(?<![.\w])[A-Z]{3,}|download=true|\b(make|pip|wandb) |benchmarks/|^# mine/|--config-dir", re.MULTILINE
)


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    return [text for text in found if not (NOT_QUICK.search(text) if language == "sh" else text.startswith("# mine/"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks(page):
    exec("\n".join(blocks(page, "python")), names := {})
    x, y = (np.asarray(names[name].tolist()).reshape(-1, names[name].shape[-1]) for name in "xy")
    if page.name == "stretching.md":
        x = rephase.time_stretch(x, rate=1.25)
    assert y.shape[-1] == pytest.approx(x.shape[-1], abs=512)
    size = min(x.shape[-1], y.shape[-1])
    for signal, sound in zip(x, y, strict=True):
        assert convergence(signal[:size], sound[:size], rephase.STFT(512)) < -10  # noise has about +2 dB


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_need_only_what_the_install_brings(page):
    code = "\n".join(re.findall(r"```\w*\n(.*?)```", page.read_text(), re.DOTALL))
    imported = set(re.findall(r"(?m)(?:^\s*|-c [\"'])(?:import|from) (\w+)", code))
    installed = {re.split("[<>=]", each)[0] for each in project(ROOT)["dependencies"]}
    own = set(re.findall(r"# mine/(\w+)\.py", code))
    assert imported <= installed | own | {"rephase"} | sys.stdlib_module_names


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"::: rephase\.(\S+)", (ROOT / "docs/reference/api.md").read_text()))
    parts = {f"{part}.{name}" for part in ("data", "torch") for name in getattr(rephase, part).__all__}
    assert listed == set(rephase.__all__) - {"data"} | parts


def test_both_distributions_agree():
    full, lite = project(ROOT), project(ROOT / "lite")
    assert full["version"] == lite["version"] == rephase.__version__
    assert f"version: {rephase.__version__}\n" in (ROOT / "CITATION.cff").read_text().split("software")[1]
    assert set(lite["dependencies"]) < set(full["dependencies"])


@pytest.mark.exhaustive
@pytest.mark.parametrize("page", [page for page in QUICK_PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_shell_blocks(page, tmp_path):
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", "".join(blocks(page, "sh"))], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert any(tmp_path.iterdir())


def test_the_page_of_players_has_each_kind_of_spectrogram_and_ours_is_the_closer(voice):
    hook, stft = runpy.run_path(str(ROOT / "docs/site_sounds.py")), rephase.STFT(1024)
    rows = dict(hook["rows"](Recording("voice", lambda: (voice, 16000))))
    assert [sounds[2].ndim for sounds in rows.values()] == [1, 1, 1, 1, 2]
    for name, sounds in rows.items():
        levelled = hook["at_one_level"](sounds)
        assert max(abs(each).max() for each in levelled) == pytest.approx(0.9)
        size = min(each.shape[-1] for each in levelled)
        original, *estimates = (np.atleast_2d(each)[:, :size].mean(axis=0) for each in levelled)
        theirs, ours = (convergence(original, each, stft) for each in estimates)
        assert ours < theirs - 1, name


def test_the_page_of_players_has_a_slower_and_a_higher_sound():
    hook, tone = runpy.run_path(str(ROOT / "docs/site_sounds.py")), np.sin(2 * np.pi * 400 * np.arange(22050) / 22050)
    slower, higher = (sounds for _, sounds in hook["changes"](Recording("tone", lambda: (tone, 22050))))
    assert [len(sound) for sound in slower] == [22050, 33075, 33075]
    assert [abs(np.fft.rfft(sound)).argmax() for sound in higher] == [400, 504, 504]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
