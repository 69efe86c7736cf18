"""A real SLURM: a controller and several nodes, each a host of its own."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import hosts

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "scancel", "scontrol", "squeue")
SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin"])
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")
NODES = ("node1", "node2", "node3")
CONFIGURATION = """\
ClusterName=fracpar-test
SlurmctldHost=head
AuthInfo=socket=/run/munge.sock
SlurmUser=root
MailProg=/bin/true
StateSaveLocation=/run/state
SlurmdSpoolDir=/tmp/spool
SlurmdPidFile=/tmp/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
KillWait={kill_wait}
SlurmdTimeout={node_timeout}
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=node[1-3] CPUs=8 RealMemory=8000 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES State=UP
"""
MUNGE = """
head -c 128 /dev/urandom >/run/key
chmod 600 /run/key
exec munged --foreground --force --key-file=/run/key --socket=/run/munge.sock \
  --pid-file=/run/munge.pid --seed-file=/run/seed
"""


def why_unavailable():
    needed = (*PROGRAMS, *hosts.PROGRAMS)
    if missing := [name for name in needed if not shutil.which(name, path=SEARCH_PATH)]:
        return (
            f"there is no {', '.join(missing)}; "
            "Debian's packages are slurmctld, slurmd, slurm-client, munge and iproute2"
        )
    if subprocess.run([*hosts.UNSHARE, "--net", "true"], capture_output=True).returncode:
        return "making hosts needs root, and the right to make namespaces"
    return None


class Cluster:
    def __init__(self, folder, shared):
        self.folder, self._daemons = folder, []
        # Nothing may lead a command to another SLURM, such as one that runs these tests.
        theirs = ("SLURM", "SBATCH_", "SRUN_", "SCANCEL_", "SCONTROL_", "SQUEUE_", "TMPDIR")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(theirs)}
        self.environment |= {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": SEARCH_PATH}
        shared = [folder, *shared, sys.prefix, sys.base_prefix, *sys.path]
        self.network = hosts.Network(NODES, shared, self.environment)

    def command(self, *words, check=True, cwd="/", variables=None, node=None):
        host = self.network.nodes[node] if node else self.network.head
        settings = [f"{name}={value}" for name, value in (variables or {}).items()]
        done = subprocess.run(
            [*host.enter, "env", f"--chdir={cwd}", *settings, *map(str, words)],
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert done.returncode == 0 or not check, f"{words}: {done.stderr}"
        return done.stdout.strip()

    def wait_for(self, condition, what, seconds=240, logs=()):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            if time.monotonic() > deadline:
                paths = [path for path in (*self.folder.glob("*.log"), *logs) if path.exists()]
                ends = "".join(f"\n--- {path}\n{path.read_text()[-3000:]}" for path in paths)
                queue = self.command("squeue", "--long", check=False)
                raise TimeoutError(f"Waited {seconds} s for {what}.{ends}\n{queue}")
            time.sleep(0.2)
        return found

    def start(self):
        head = self.network.head
        self._daemon(head, "munged", "bash", "-ec", MUNGE)
        self.wait_for(lambda: self.command("find", "/run", "-name", "munge.sock"), "munged", 20)
        self._daemon(head, "slurmctld", "slurmctld", "-D")
        self.wait_for(lambda: "UP" in self.command("scontrol", "ping", check=False), "SLURM", 60)
        self.restore()

    def _daemon(self, host, name, *words):
        with (self.folder / f"{name}.log").open("a") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._daemons.append(
                subprocess.Popen([*host.enter, *words], env=self.environment, **options)
            )

    def restore(self):
        """Boot the nodes that are off, and wait until all are idle."""
        for name in NODES:
            if name not in self.network.nodes:
                self.network.boot(name)
                self._daemon(self.network.nodes[name], name, "slurmd", "-D", "-b")
        self.command("scancel", "--partition=main")
        for name in NODES:
            self.command("scontrol", "update", f"NodeName={name}", "State=RESUME", check=False)
        self.wait_for(
            lambda: self.command("scontrol", "show", "node").count("State=IDLE ") == len(NODES),
            "idle nodes",
            120,
        )

    def kill(self, name):
        """Every process on the node dies. Unplug it first, and its peers are not told."""
        self.network.nodes.pop(name).power_off()

    def set_state(self, name, state):
        self.command("scontrol", "update", f"NodeName={name}", f"State={state}", "Reason=test")

    def close(self):
        self.network.close()
        for daemon in self._daemons:
            daemon.wait(60)


class Job:
    """A job, or one task of an array."""

    def __init__(self, cluster, name, working_folder):
        self.cluster, self.name = cluster, name
        self._log = working_folder / f"slurm-{name}.out"
        self._hastened = 0
        self.changes_when_requeued = []  # for `scontrol update`

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def record(self):
        text = self.cluster.command("scontrol", "--oneliner", "show", "job", self.name)
        record = dict(word.split("=", 1) for word in text.split() if "=" in word)
        if record["JobState"] == "PENDING" and int(record["Restarts"]) > self._hastened:
            # A requeued job would wait for two minutes. Not "now": slurmd refuses a job in the
            # second in which it revoked the credential of the start before.
            changes = [*self.changes_when_requeued, "StartTime=now+1"]
            self.cluster.command("scontrol", "update", f"JobId={self.name}", *changes)
            self._hastened = int(record["Restarts"])
        return record

    def wait_for_log(self, text, times=1, seconds=240):
        def is_there():
            has_ended = self.record()["JobState"] in ENDED
            found = self.log.count(text) >= times
            assert found or not has_ended, f"The job ended without {text!r}:\n{self.log}"
            return found

        self.cluster.wait_for(is_there, f"{text!r} from job {self.name}", seconds, [self._log])

    def warn(self):
        """What --signal=B:USR1@... does, which SLURM is too coarse to time for a test."""
        self.cluster.command("scancel", "--batch", "--signal=USR1", self.name)

    def outcome(self, seconds=240):
        """The final state, the exit code and the number of requeues."""

        def ended():
            record = self.record()
            return record if record["JobState"] in ENDED else None

        record = self.cluster.wait_for(ended, f"job {self.name} to end", seconds, [self._log])
        return record["JobState"], int(record["ExitCode"].split(":")[0]), int(record["Restarts"])


@contextmanager
def running_cluster(folder, shared=(), kill_wait=20, node_timeout=300):
    """Its logs go to `folder`. The nodes see that, the `shared` folders, and all outside /tmp."""
    settings = CONFIGURATION.format(kill_wait=kill_wait, node_timeout=node_timeout)
    Path(folder, "slurm.conf").write_text(settings)
    with closing(Cluster(Path(folder), shared)) as cluster:
        cluster.start()
        yield cluster
