"""A real SLURM of two nodes on loopback, with two pretend GPUs each."""

import getpass
import os
import subprocess
from contextlib import ExitStack, contextmanager

from tests.servers import free_port, wait_for

SETTINGS = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/control.pid
SlurmdPidFile={folder}/%n.pid
SlurmdSpoolDir={folder}/%n
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
GresTypes=gpu
ReturnToService=2
NodeName=DEFAULT CPUs=32 RealMemory=70000 Gres=gpu:2
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port={ports[1]}
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.1 Port={ports[2]}
PartitionName=all Nodes=one,two Default=YES
"""


@contextmanager
def slurm_in(folder):
    """Gives the environment in which its commands find it."""
    for name in ("state", "one", "two"):
        (folder / name).mkdir()
    ports = [free_port() for _ in range(3)]
    (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder, user=getpass.getuser(), ports=ports))
    (folder / "gres.conf").write_text("Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n")
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # which, unlike v2, asks nothing of systemd
    (folder / "key").write_bytes(os.urandom(64))
    (folder / "key").chmod(0o600)
    environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": os.environ["PATH"] + ":/usr/sbin"}
    with ExitStack() as stack:

        def start(*command):
            log = stack.enter_context((folder / "log").open("a"))
            process = stack.enter_context(subprocess.Popen(command, env=environment, stdout=log, stderr=log))
            stack.callback(process.terminate)

        files = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
        start("munged", "--foreground", "--force", *(f"--{option}={folder / name}" for option, name in files.items()))
        wait_for((folder / "munge").exists)
        start("slurmctld", "-D")
        for node in ("one", "two"):
            start("slurmd", "-D", "-N", node)
        idle = ["sinfo", "--noheader", "--states=idle", "--responding", "--format=%D"]
        wait_for(lambda: subprocess.run(idle, env=environment, capture_output=True, text=True).stdout.strip() == "2")
        yield environment
