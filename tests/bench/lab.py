"""Hosts in network namespaces, joined by virtual cables. Nothing in them has a route to anywhere else."""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

Pair = tuple[int, int]
Process = subprocess.Popen[str]


def run(*words: str, stdin: str | None = None, check: bool = True) -> str:
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=120, check=False)
    if check and done.returncode:
        raise RuntimeError(f"{' '.join(words)}: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


class Lab(ExitStack):
    """Cable k is the interface e<k> at both its ends. Leaving the `with` block removes everything."""

    def __init__(self, size: int, cables: list[Pair]) -> None:
        super().__init__()
        self.hosts = range(size)
        self.cables = cables
        self.daemons: list[Process] = []
        self.addresses: list[str] = []
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="mesh-bench-")))
        try:
            self._build()
        except BaseException:
            self.close()
            raise

    def _build(self) -> None:
        for host in self.hosts:
            run("ip", "netns", "add", self._name(host))
            self.callback(run, "ip", "netns", "delete", self._name(host))
            self.run(host, "ip link set lo up")
            self.run(host, "sysctl net.ipv6.conf.default.accept_dad=0 net.ipv6.conf.default.router_solicitations=0")
        for cable, ends in enumerate(self.cables):
            self.run(ends[0], f"ip link add e{cable} type veth peer e{cable} netns {self._name(ends[1])}")
            for host in ends:
                self.run(host, f"ip address add {self.underlay(host, cable)}/24 dev e{cable}")
                self.run(host, f"ip link set e{cable} up")

    def _name(self, host: int) -> str:
        return f"mesh-bench-{os.getpid()}-{host}"

    def underlay(self, host: int, cable: int) -> str:
        """An address in the range set aside for benchmarks (RFC 2544)."""
        return f"198.18.{cable}.{self.cables[cable].index(host) + 1}"

    def dialled_by(self, host: int) -> list[str]:
        return [self.underlay(a, cable) for cable, (a, b) in enumerate(self.cables) if b == host]

    def run(self, host: int, command: str, stdin: str | None = None, check: bool = True) -> str:
        return run("ip", "netns", "exec", self._name(host), *command.split(), stdin=stdin, check=check)

    def start(self, host: int, command: str, log: str = os.devnull) -> Process:
        """Starts a program whose output goes to the file `log` in the lab's folder."""
        with open(self.folder / log, "w") as output:
            words = ["ip", "netns", "exec", self._name(host), *command.split()]
            process = subprocess.Popen(words, stdout=output, stderr=output, text=True)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def read(self, log: str) -> str:
        return (self.folder / log).read_text()

    @contextmanager
    def dropping(self, cable: int, percent: int) -> Iterator[None]:
        """Silently drops this share of what arrives at each end of the cable."""
        chain = f"type filter hook ingress device e{cable} priority 0; numgen random mod 100 le {percent - 1} drop;"
        for host in self.cables[cable]:
            self.run(host, "nft -f -", stdin=f"table netdev fault {{ chain arriving {{ {chain} }}; }}")
        yield
        for host in self.cables[cable]:
            self.run(host, "nft delete table netdev fault")

    def answer(self, pairs: list[Pair], seconds: float) -> bool:
        """Whether one ping between each pair, all sent at once, is answered in time."""
        pings = [self.start(a, f"ping -c1 -W{seconds} {self.addresses[b]}") for a, b in pairs]
        return not sum(ping.wait() for ping in pings)

    def wait_for(self, pairs: list[Pair]) -> None:
        deadline = time.monotonic() + 90
        while not self.answer(pairs, 1):
            if time.monotonic() > deadline:
                raise RuntimeError(f"no route between some of {pairs}")
            time.sleep(0.1)

    def sent_bytes(self) -> dict[Pair, int]:
        """By host and cable."""
        return {
            (host, int(cable)): int(counters.split()[8])
            for host, daemon in enumerate(self.daemons)
            for cable, counters in re.findall(r"\be(\d+):(.*)", Path(f"/proc/{daemon.pid}/net/dev").read_text())
        }

    def resident_mb(self) -> float:
        """Of the largest daemon."""
        pages = (int(Path(f"/proc/{daemon.pid}/statm").read_text().split()[1]) for daemon in self.daemons)
        return max(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6
