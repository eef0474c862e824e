import sys
import textwrap

import hydra
import pytest
from hydra.core.hydra_config import HydraConfig

from rephase.lab.config import packaged_folder, resolve
from rephase.lab.papers.reproduce import compose
from rephase.lab.running.job import Setting, run_job


@pytest.fixture
def configure():
    with hydra.initialize_config_dir(str(packaged_folder("conf")), version_base="1.3"):
        quick = [
            "dataset.count=2",
            "dataset.seconds=0.5",
            "metrics=[spectral_convergence]",
            "logger=none",
            "workers=1",
        ]
        yield lambda *overrides: compose(
            [*(quick[2:] if any(o.startswith("dataset=") for o in overrides) else quick), *overrides]
        )


@pytest.fixture
def run(configure, tmp_path):
    """Run a job in this process."""
    return lambda *overrides, is_sweep=True: run_job(configure(*overrides), Setting(tmp_path / "out", is_sweep))


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def write(name, text):
        monkeypatch.delitem(sys.modules, name, raising=False)
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(text))

    return write


@pytest.fixture
def trained(configure, tmp_path):
    """Train for a few steps in this process."""
    from rephase.lab.training.train import train

    def run(*overrides, folder="model"):
        quick = ["trainer=debug", "logger=none"]
        quick += [] if any(o.startswith("dataset=") for o in overrides) else ["dataset.count=2", "dataset.seconds=0.3"]
        quick += [] if any("preset" in each for each in overrides) else ["stft.n_fft=64"]
        cfg = hydra.compose(
            "train", [*quick, "trainer.enable_progress_bar=false", *overrides], return_hydra_config=True
        )
        HydraConfig.instance().set_config(cfg)
        train(resolve(type(cfg)({key: cfg[key] for key in cfg if key != "hydra"})), tmp_path / folder)
        return tmp_path / folder

    return run
