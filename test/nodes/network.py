"""Two computers in one: network namespaces that are joined by a cable to each other, and to nothing else."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"
_ADDRESSES = ("192.0.2.1", "192.0.2.2")  # reserved for documentation


def why_no_network():
    if missing := [tool for tool in ("unshare", "nsenter", "ip", "nft") if not shutil.which(tool, path=_PATH)]:
        return f"{', '.join(missing)} is not installed"
    probe = ["unshare", "-nm", "ip", "link", "add", "here", "type", "veth", "peer", "name", "there"]
    refused = subprocess.run(probe, capture_output=True, env={"PATH": _PATH}).returncode
    return "network namespaces cannot be made here" if refused else ""


class Host:
    """It has its own /dev/shm, so that DDS has to use the cable."""

    def __init__(self):
        script = "mount -t tmpfs tmpfs /dev/shm && ip link set lo up && echo ready && exec cat"
        self._holder = subprocess.Popen(
            ["unshare", "-nm", "sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env={"PATH": _PATH}
        )
        assert self._holder.stdout.readline() == b"ready\n"
        self.pid = self._holder.pid
        self.prefix = ["nsenter", "-t", str(self.pid), "-n", "-m", f"--wd={Path.cwd()}"]

    def do(self, command):
        return subprocess.run([*self.prefix, *command.split()], check=True, capture_output=True, env={"PATH": _PATH})

    def lose_packets(self, percent):
        self.do("nft add table ip lossy")
        self.do("nft add chain ip lossy in { type filter hook prerouting priority -450 ; }")  # before reassembly
        self.do(f"nft add rule ip lossy in iifname cable numgen random mod 100 < {percent} counter drop")

    def count_datagrams(self):
        """From now on `packets_lost` counts the UDP packets that come by the cable."""
        self.lose_packets(0)
        self.do("nft flush chain ip lossy in")
        self.do("nft add rule ip lossy in iifname cable ip protocol udp counter drop")

    @property
    def packets_lost(self):
        return int(self.do("nft list chain ip lossy in").stdout.split(b"packets ")[1].split()[0])

    @property
    def bytes_sent(self):
        return json.loads(self.do("ip -s -j link show cable").stdout)[0]["stats64"]["tx"]["bytes"]

    def close(self):
        self._holder.communicate()


def connect(first, second):
    first.do(f"ip link add cable type veth peer name cable netns {second.pid}")
    for host, address in zip((first, second), _ADDRESSES, strict=True):
        host.do(f"ip address add {address}/24 dev cable")
        host.do("ip link set cable up")
        host.do("ip route add 224.0.0.0/4 dev cable")
    while not all(b"LOWER_UP" in host.do("ip link show cable").stdout for host in (first, second)):
        time.sleep(0.05)
