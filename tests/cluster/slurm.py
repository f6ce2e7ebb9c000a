"""A one-node Slurm that nothing outside the test can see or be harmed by.

It lives in network, mount and process namespaces of its own. So it listens on a private loopback,
its configuration hides /etc/slurm without changing it, and all of it ends with its first process.
"""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

CONFIGURATIONS = ["etc/slurm/slurm.conf", "etc/slurm-llnl/slurm.conf", "run/slurm/conf"]
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
ReturnToService=2
MinJobAge=600
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
DefMemPerCPU=500
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""
# Slurm's resolver ignores 127.0.0.1 unless the interface has a second address.
START = """\
set -e
mount --bind "$PWD/etc" /etc/slurm
ip link set lo up
ip addr add 127.0.0.2/8 dev lo
mungekey --create --keyfile "$PWD/munge.key"
munged --force --key-file "$PWD/munge.key" --socket "$PWD/munge.sock" \\
    --pid-file "$PWD/munge.pid" --log-file "$PWD/munge.log" --seed-file "$PWD/munge.seed"
slurmctld
slurmd
echo started
read -r until_the_test_closes_this_pipe
"""


def refusal(root=Path("/"), environment=os.environ):
    """Why no Slurm may be started on this machine, if that is so."""
    signs = [str(root / name) for name in CONFIGURATIONS if os.path.lexists(root / name)]
    signs += [name for name in ("SLURM_CONF", "SLURM_CONF_SERVER") if environment.get(name)]
    return signs and f"This machine has a Slurm configuration of its own ({signs[0]}). Not testing."


def wait_for(condition, seconds=120, pause=0.3):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "Timed out"
        time.sleep(max(pause, 0.002))
    return found


def output(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


@contextmanager
def private_slurm(folder):
    """Gives the words that put a command inside it."""
    if reason := refusal():
        raise RuntimeError(reason)
    if os.geteuid() or not all(map(shutil.which, ["slurmctld", "slurmd", "munged", "ip"])):
        raise RuntimeError("This test needs root, and Debian's slurm-wlm, munge and iproute2.")
    for name in ("etc", "state", "spool"):
        (folder / name).mkdir()
    host = socket.gethostname().split(".")[0]
    (folder / "etc/slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    unshare = ["unshare", "--net", "--mount", "--pid", "--kill-child", "--mount-proc"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*unshare, "bash", "-c", START], cwd=folder, **pipes) as holder:
        assert holder.stdout.readline() == "started\n"
        spaces = f"/proc/{holder.pid}/ns"
        inside = ["nsenter", f"--net={spaces}/net", f"--mount={spaces}/mnt"]
        inside.append(f"--pid={spaces}/pid_for_children")
        wait_for(lambda: output(*inside, "sinfo", "--noheader", "--format=%t") == "idle")
        yield inside
