"""A Slurm of two nodes that nothing outside the test can see or be harmed by.

It lives in network, mount and process namespaces of its own. So it listens on a private network,
its configuration hides /etc/slurm without changing it, and all of it ends with its first process.
Within those, each node has its own address, host name and processes. They share only the files.
"""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

CONFIGURATIONS = ["etc/slurm/slurm.conf", "etc/slurm-llnl/slurm.conf", "run/slurm/conf"]
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(192.0.2.10)
SlurmUser=root
AuthInfo=socket={folder}/munge.sock,cred_expire=20
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/%n/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SlurmdTimeout=15
ReturnToService=2
MinJobAge={min_job_age}
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
DefMemPerCPU=500
NodeName=node[1-2] CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""
HOSTS = "127.0.0.1 localhost\n192.0.2.10 {host}\n192.0.2.1 node1\n192.0.2.2 node2\n"
START = """\
set -e
mount --bind "$PWD/etc" /etc/slurm
mount --bind "$PWD/hosts" /etc/hosts
mount -t tmpfs none /run
ip link set lo up
ip link add switch up type bridge
ip addr add 192.0.2.10/24 dev switch
mungekey --create --keyfile "$PWD/munge.key"
munged --force --key-file "$PWD/munge.key" --socket "$PWD/munge.sock" \\
    --pid-file "$PWD/munge.pid" --log-file "$PWD/munge.log" --seed-file "$PWD/munge.seed"
slurmctld
for n in 1 2; do
    mkdir node$n
    ip netns add node$n
    ip link add node$n up master switch type veth peer name eth0 netns node$n
    ip -n node$n addr add 192.0.2.$n/24 dev eth0
    ip -n node$n link set eth0 up
    ip -n node$n link set lo up
    nsenter --net=/run/netns/node$n unshare --uts --pid --kill-child --mount-proc \\
        bash -c "hostname node$n; slurmd -D & wait" >node$n/output 2>&1 &
    echo $! >node$n/power
done
echo started
read -r until_the_test_closes_this_pipe
"""
FIELDS = {"id": "%i", "state": "%T", "node": "%N", "limit": "%l", "memory": "%m", "comment": "%k"}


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


@dataclass(frozen=True)
class Slurm:
    folder: Path
    inside: list[str]  # the words that put a command on the login node

    def do(self, *words):
        subprocess.run([*self.inside, *words], check=True)

    def jobs(self, state="all"):
        columns = f"--format={'|'.join(FIELDS.values())}"
        rows = output(
            *self.inside, "squeue", "--noheader", f"--states={state}", columns
        ).splitlines()
        return [SimpleNamespace(**dict(zip(FIELDS, row.split("|"), strict=True))) for row in rows]

    def nodes(self):
        rows = output(*self.inside, "sinfo", "--noheader", "--Node", "--format=%N %t").splitlines()
        return dict(map(str.split, rows))

    def set_partition(self, state):
        """While it is DOWN, submissions are accepted but do not start."""
        self.do("scontrol", "update", "PartitionName=main", f"State={state}")

    def cut_power(self, node):
        """All its processes end at once, and nobody is told."""
        self.do("ip", "link", "set", node, "down")
        self.do("bash", "-c", f"kill -KILL {(self.folder / node / 'power').read_text()}")


@contextmanager
def private_slurm(folder, min_job_age=600):
    if reason := refusal():
        raise RuntimeError(reason)
    if os.geteuid() or not all(map(shutil.which, ["slurmctld", "slurmd", "munged", "ip"])):
        raise RuntimeError("This test needs root, and Debian's slurm-wlm, munge and iproute2.")
    for name in ("etc", "state"):
        (folder / name).mkdir()
    facts = {
        "host": socket.gethostname().split(".")[0],
        "folder": folder,
        "min_job_age": min_job_age,
    }
    (folder / "etc/slurm.conf").write_text(CONFIGURATION.format(**facts))
    (folder / "hosts").write_text(HOSTS.format(**facts))
    unshare = ["unshare", "--net", "--mount", "--pid", "--kill-child", "--mount-proc"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*unshare, "bash", "-c", START], cwd=folder, **pipes) as holder:
        assert holder.stdout.readline() == "started\n"
        spaces = f"/proc/{holder.pid}/ns"
        inside = ["nsenter", f"--net={spaces}/net", f"--mount={spaces}/mnt"]
        slurm = Slurm(folder, [*inside, f"--pid={spaces}/pid_for_children"])
        wait_for(lambda: slurm.nodes() == {"node1": "idle", "node2": "idle"})
        yield slurm
