"""Hosts on one machine: Linux namespaces that share its files and talk TCP over a bridge.

The head host holds the bridge, and the others are nested in it. A host's first process waits on a
pipe from this one, so the kernel removes all hosts, with their processes, mounts and links,
however this process ends. Nothing is named or routed outside the head, so two runs cannot collide.
"""

import json
import subprocess
from pathlib import Path

PROGRAMS = ("ip", "unshare", "nsenter", "mount", "hostname")
SUBNET = "10.77.0"
UNSHARE = ["unshare", "--uts", "--ipc", "--mount", "--pid", "--fork", "--mount-proc"]
HEAD = """
hostname head
mount -t tmpfs run /run
printf %s "$2" >/run/hosts
mount --bind /run/hosts /etc/hosts
ip link set lo up
ip link add bridge type bridge
ip address add "$1/24" dev bridge
ip link set dev bridge up
"""
LINK = """
ip netns add "$1"
ip link add "$1" type veth peer name eth0 netns "$1"
ip link set "$1" master bridge
ip -n "$1" address add "$2/24" dev eth0
ip -n "$1" link set eth0 up
ip -n "$1" link set lo up
"""
NODE = """
hostname "$1"
shift
mkdir -p /run/private
mount -t tmpfs tmp /run/private
for folder; do
  mkdir -p "/run/private/${folder#/tmp/}"
  mount --bind "$folder" "/run/private/${folder#/tmp/}"
done
mount --rbind /run/private /tmp
mount -t tmpfs shm /dev/shm
"""


class Host:
    def __init__(self, prefix, script, arguments, environment):
        self._first = subprocess.Popen(
            [*prefix, "bash", "-ec", f"{script}\necho ready\nread -r || :", "-", *arguments],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,  # Ctrl-C reaches only the process that owns the pipe
        )
        said = self._first.stdout.readline()
        if said != "ready\n":
            raise OSError(f"A host could not be made: {said}{self._first.communicate()[0]}")
        pid = self._first.pid
        while children := Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            pid = children[0]
        self.enter = ["nsenter", f"--target={pid}", "--net", "--uts", "--ipc", "--mount", "--pid"]

    def power_off(self):
        """The kernel kills every process on it."""
        self._first.stdin.close()
        self._first.wait(60)
        self._first.stdout.close()


class Network:
    """`shared` are the folders that a node's private /tmp must not hide."""

    def __init__(self, names, shared, environment):
        self._environment, self.nodes = environment, {}
        folders = {Path(folder).resolve() for folder in shared if Path(folder).is_dir()}
        self._shared = sorted(str(folder) for folder in folders if Path("/tmp") in folder.parents)
        addresses = {name: f"{SUBNET}.{n}" for n, name in enumerate(["head", *names], 1)}
        table = "127.0.0.1 localhost\n" + "".join(f"{a} {name}\n" for name, a in addresses.items())
        self.head = Host([*UNSHARE, "--net"], HEAD, [addresses["head"], table], environment)
        for name in names:
            self._on_head("bash", "-ec", LINK, "-", name, addresses[name])

    def _on_head(self, *words):
        words = [*self.head.enter, *words]
        return subprocess.check_output(words, env=self._environment, text=True, timeout=60)

    def boot(self, name):
        self._on_head("ip", "link", "set", name, "up")
        prefix = [*self.head.enter, "nsenter", f"--net=/run/netns/{name}", *UNSHARE]
        self.nodes[name] = Host(prefix, NODE, [name, *self._shared], self._environment)

    def unplug(self, name):
        self._on_head("ip", "link", "set", name, "down")

    def bytes_sent(self, name):
        (link,) = json.loads(self._on_head("ip", "-n", name, "-json", "-s", "link", "show", "eth0"))
        return link["stats64"]["tx"]["bytes"]

    def close(self):
        for host in [*self.nodes.values(), self.head]:
            host.power_off()
