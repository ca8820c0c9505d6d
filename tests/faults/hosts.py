"""Network namespaces that stand in for machines, each on a link of its own to a hub.

All links and addresses are inside the namespaces, so the machine's own network is untouched.
"""

import os
import shutil
import subprocess
import uuid
from contextlib import ExitStack, contextmanager

import pytest

IP = shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
HUB_ADDRESS = "10.0.0.1"


def ip(*words):
    subprocess.run([IP, *words], check=True, capture_output=True, text=True, timeout=60)


class Host:
    def __init__(self, stack):
        self.name = f"assimilo-test-{uuid.uuid4().hex[:12]}"
        ip("netns", "add", self.name)
        stack.callback(ip, "netns", "delete", self.name)
        self.ip("link", "set", "lo", "up")

    def ip(self, *words):
        ip("-netns", self.name, *words)

    def inside(self, *command):
        """`ip` replaces itself with the command, so signals reach that."""
        return [IP, "netns", "exec", self.name, *command]


class Network:
    def __init__(self, stack):
        self._stack = stack
        self._ports = {}
        self.hub = Host(stack)
        self.hub.ip("link", "add", "switch", "type", "bridge")
        self.hub.ip("address", "add", f"{HUB_ADDRESS}/24", "dev", "switch")
        self.hub.ip("link", "set", "switch", "up")

    def add_host(self):
        host, number = Host(self._stack), len(self._ports) + 2
        port = self._ports[host] = f"port{number}"
        self.hub.ip("link", "add", port, "type", "veth", "peer", "wire", "netns", host.name)
        self.hub.ip("link", "set", port, "master", "switch", "up")
        host.ip("address", "add", f"10.0.0.{number}/24", "dev", "wire")
        host.ip("link", "set", "wire", "up")
        return host

    @contextmanager
    def cut_off(self, host):
        """Its packets vanish, and neither end is told."""
        self.hub.ip("link", "set", self._ports[host], "nomaster")
        try:
            yield
        finally:
            self.hub.ip("link", "set", self._ports[host], "master", "switch")


@contextmanager
def network_of(count):
    """The network and so many hosts; or it skips the test."""
    if not IP:
        pytest.skip("there is no `ip` on PATH; Debian's package is iproute2")
    with ExitStack() as stack:
        try:
            network = Network(stack)
            hosts = [network.add_host() for _ in range(count)]
            subprocess.run(network.hub.inside("true"), check=True, capture_output=True, text=True)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.strip()}")
        yield network, hosts
