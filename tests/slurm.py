"""A real Slurm of one node, on the loopback and in a folder of its own. It needs root, and touches no other Slurm."""

import os
import re
import subprocess
import time
from contextlib import ExitStack, contextmanager

from artasr.runtime.network import free_port

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "scontrol")
_CONFIG = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=30
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
KillWait=10
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000 Gres=gpu:2
PartitionName=all Nodes=localhost Default=YES State=UP
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def wait_until(condition, explain=str):
    deadline = time.monotonic() + 600
    while not (found := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.2)
    return found


def jobs():
    """What Slurm knows of each job, in the order of their numbers."""
    lines = ask("scontrol", "--oneliner", "show", "jobs").splitlines()
    found = [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines if line.startswith("JobId")]
    return sorted(found, key=lambda job: int(job["JobId"]))


def wait_for_jobs():
    wait_until(lambda: not ask("squeue", "--noheader"), jobs)


@contextmanager
def running_slurm(folder, monkeypatch):
    """Slurm's commands reach it within the block. Its two GPUs are plain files, which can be booked and not used."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SRUN_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    (folder / "slurm.conf").write_text(
        _CONFIG.format(folder=folder, controller=free_port(), node=free_port())
    )
    (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-1]\n")
    for name in ("gpu0", "gpu1", "munge.key"):
        (folder / name).touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()
    daemons = {}

    def logs():
        return "".join(path.read_text() for path in sorted(folder.glob("*.log")))

    def is_ready(condition):
        assert all(daemon.poll() is None for daemon in daemons.values()), logs()
        return condition()

    with ExitStack() as stack:

        def start(name, *options):
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            daemons[name] = stack.enter_context(subprocess.Popen([name, *options], stdout=log, stderr=log))
            stack.callback(daemons[name].terminate)

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        # munged wants its socket in a folder that all users can enter, and here only root needs it.
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until(lambda: is_ready((folder / "munge.socket").exists), logs)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        state = ["sinfo", "--noheader", "--format=%T"]
        wait_until(
            lambda: is_ready(lambda: subprocess.run(state, capture_output=True).stdout == b"idle\n"), logs
        )
        try:
            yield
        finally:
            ask("scancel", "--partition=all")
            wait_for_jobs()
