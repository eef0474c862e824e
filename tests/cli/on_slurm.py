"""`make slurm`: time limits and requeues on a real Slurm node, which this starts on loopback and stops.

CI does not collect this file. It needs Slurm's programs (Debian: slurm-wlm), and no other set-up.
"""

import getpass
import ipaddress
import os
import shlex
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest
from helpers import SMALL_TRAINING, assert_same_weights, command, rephase_cli, rows_of

TRAIN = ["train", *SMALL_TRAINING, "model.epochs=2", "model.fit.batches_per_epoch=200"]
SLOW_TRAIN = [*TRAIN, "loader_workers=2", "+trainer.callbacks=[{_target_:slow.Steps}]", "output_dir=out"]
SUBMITIT = ["-m", "hydra/launcher=submitit_slurm", "hydra.launcher.max_num_timeout=2"]
CONFIG = """
ClusterName=rephase
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=requeue_delay=5,sched_interval=5
SlurmdParameters=config_overrides
KillWait=15
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=local Nodes=ALL Default=YES State=UP
"""
# A job's first attempt is too slow to finish, and creates the file `working` once it is under way.
SLOW = """
import os, pathlib, time, lightning

def pause(seconds):
    if not os.environ.get("SLURM_RESTART_COUNT"):
        pathlib.Path("working").touch()
        time.sleep(seconds)

class Steps(lightning.Callback):
    def on_train_batch_start(self, *_):
        pause(1)

def solve(problem):
    pause(3)
    return 0 * problem.magnitude
"""


def slurm(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True).stdout.strip()


def wait_for(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, slurm("scontrol", "show", "job")
        time.sleep(0.5)


def queued():
    return slurm("squeue", "--noheader", "--format=%i")


@contextmanager
def started(arguments, **options):
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    daemons = [shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") for name in ("slurmctld", "slurmd")]
    assert all(daemons), "This needs Slurm. On Debian: apt-get install slurm-wlm"
    # Slurm listens on the address of the host's name, and this node asks for no authentication.
    host = socket.gethostname()
    assert ipaddress.ip_address(socket.gethostbyname(host)).is_loopback, f"{host} must resolve to a loopback address"
    folder = tmp_path_factory.mktemp("slurm")
    fields = {"host": host.split(".")[0], "user": getpass.getuser(), "ports": [free_port(), free_port()]}
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder, **fields))
    with pytest.MonkeyPatch.context() as patch, ExitStack() as running:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        for daemon in daemons:
            process = running.enter_context(subprocess.Popen([daemon, "-D"], stderr=subprocess.DEVNULL))
            running.callback(process.terminate)
        wait_for(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", 60)
        yield


@pytest.fixture(autouse=True)
def work(node, tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text(SLOW)
    monkeypatch.chdir(tmp_path)
    yield
    slurm("scancel", "--partition=local")
    wait_for(lambda: not queued())


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    rephase_cli(*TRAIN, "logger=none", f"output_dir={folder}")
    return folder


def requeue_once_working(folder):
    wait_for((folder / "working").exists)
    subprocess.run(["scontrol", "requeue", queued()], check=True)


def assert_ends_well(process, folder):
    """The command outlasts its job, succeeds, and leaves no traceback in any log."""
    printed = process.communicate(timeout=600)[0]
    assert process.returncode == 0, printed
    wait_for(lambda: not queued(), 30)
    logs = [path.read_text() for pattern in ("*.out", "*.err") for path in folder.rglob(pattern)]
    assert logs
    assert "Traceback" not in "".join([printed, *logs]), "".join([printed, *logs])


def assert_resumed_inside_an_epoch(folder, whole):
    steps = [int(row["step"]) for row in rows_of(folder / "history.csv")]
    assert (steps[0] < 200, steps[-2:]) == (True, [200, 400])
    assert_same_weights(folder, whole)


def test_a_time_limit_requeues_a_training_with_loader_workers(tmp_path, whole):
    limit = ["hydra.launcher.timeout_min=3", "hydra.launcher.signal_delay_s=90"]
    with started(command(*SLOW_TRAIN, *SUBMITIT, *limit)) as process:
        assert_ends_well(process, tmp_path)
    assert_resumed_inside_an_epoch(tmp_path / "out/0", whole)


def test_scontrol_requeues_a_training_whose_folder_no_other_job_can_take(tmp_path, whole):
    with started(command(*SLOW_TRAIN, *SUBMITIT)) as process:
        wait_for((tmp_path / "working").exists)
        assert "in use" in rephase_cli(*TRAIN, "output_dir=out/0", fails=True)
        requeue_once_working(tmp_path)
        assert_ends_well(process, tmp_path)
    assert_resumed_inside_an_epoch(tmp_path / "out/0", whole)


def test_scontrol_requeues_a_job_with_workers(tmp_path):
    job = ["solver=spsi", "solver._target_=slow.solve", "dataset.count=40", "dataset.seconds=0.5", "workers=2"]
    with started(command("run", *job, "metrics=[consistency]", *SUBMITIT, "output_dir=out")) as process:
        requeue_once_working(tmp_path)
        assert_ends_well(process, tmp_path)
    (scores,) = tmp_path.glob("out/*/scores.csv")
    assert sum(bool(row["value"]) for row in rows_of(scores)) == 40


def test_a_batch_job_requeues_itself_before_its_time_limit(tmp_path, whole):
    wrapped = shlex.join(["srun", *command(*SLOW_TRAIN)])
    options = ["--wait", "--time=3", "--signal=USR1@90", "--requeue", "--open-mode=append"]
    with started(["sbatch", *options, "--wrap", wrapped]) as process:
        assert_ends_well(process, tmp_path)
    assert_resumed_inside_an_epoch(tmp_path / "out", whole)
