import hydra
import pytest

from rephase.lab.config import packaged_folder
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
