"""What is measured. A scenario builds a lab, starts one router in it, and yields named figures."""

import json
import random
import re
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import combinations, cycle, islice, pairwise
from statistics import mean, median

from daemons import Starter
from lab import Lab, Pair

Figures = Iterator[tuple[str, float]]
SIDE = 5
FAULTS = 9


def line(size: int) -> Lab:
    return Lab(size, list(pairwise(range(size))))


def round_trip(output: str) -> float:
    return median(float(ms) for ms in re.findall(r"time=([\d.]+)", output))


def transfer(lab: Lab, seconds: int = 3, warm_up: int = 1) -> tuple[float, float]:
    """Mbit/s of one TCP flow along the line, and the milliseconds that a ping takes meanwhile."""
    far = lab.hosts[-1]
    lab.wait_for([(0, far)])
    server = lab.start(far, "iperf3 --server --one-off --forceflush", "server.log")
    while "listening" not in lab.read("server.log") and server.poll() is None:
        time.sleep(0.02)
    client = lab.start(0, f"iperf3 --json -t{seconds} -O{warm_up} -c {lab.addresses[far]}", "client.log")
    time.sleep(warm_up)
    pings = lab.run(0, f"ping -i0.02 -w{seconds} {lab.addresses[far]}")
    client.wait(60)
    report = json.loads(lab.read("client.log"))
    if "error" in report:
        raise RuntimeError(f"iperf3: {report['error']}; its server said: {lab.read('server.log')}")
    # If the client's last word was lost, the server still holds the port that the next transfer needs.
    server.wait(60)
    return report["end"]["sum_received"]["bits_per_second"] / 1e6, round_trip(pings)


def direct(start: Starter) -> Figures:
    with line(2) as lab:
        start(lab)
        lab.wait_for([(0, 1)])
        yield "Memory, idle (MB)", lab.resident_mb()
        yield "Ping, idle (ms)", round_trip(lab.run(0, f"ping -c200 -i0.005 {lab.addresses[1]}"))
        yield from zip(["TCP, 2 nodes (Mbit/s)", "Ping, under load (ms)"], transfer(lab))
        yield "Memory, loaded (MB)", lab.resident_mb()


def relay(start: Starter) -> Figures:
    with line(3) as lab:
        start(lab)
        yield "TCP, through a relay (Mbit/s)", transfer(lab)[0]


def loss(start: Starter) -> Figures:
    with line(2) as lab:
        start(lab)
        lab.wait_for([(0, 1)])
        # A virtual cable carries a batch of packets as one, and so loses it as one.
        with lab.dropping(0, 1):
            yield "TCP, 1% of batches lost (Mbit/s)", transfer(lab)[0]
            for host in lab.hosts:
                lab.run(host, "ip link set e0 gso_max_segs 1")
            yield "TCP, 1% of packets lost (Mbit/s)", transfer(lab)[0]


def slow(start: Starter) -> Figures:
    with line(2) as lab:
        for host in lab.hosts:
            lab.run(host, "tc qdisc add dev e0 root tbf rate 10mbit burst 16kb latency 500ms")
        start(lab)
        yield from zip(["TCP, 10 Mbit/s link (Mbit/s)", "Ping, that link loaded (ms)"], transfer(lab, 5, 2))


def square() -> Lab:
    return Lab(SIDE**2, [pair for pair in combinations(range(SIDE**2), 2) if distance(pair) == 1])


def distance(pair: Pair) -> int:
    (row, column), (other_row, other_column) = (divmod(host, SIDE) for host in pair)
    return abs(row - other_row) + abs(column - other_column)


def shuffled_pairs() -> list[Pair]:
    pairs = list(combinations(range(SIDE**2), 2))
    random.Random(1).shuffle(pairs)
    return pairs


def cold(start: Starter) -> Figures:
    """From the last daemon's launch until ten pairs, taken in turn from all 300, each answer one ping."""
    with square() as lab:
        start(lab)
        began, pairs = time.monotonic(), cycle(shuffled_pairs())
        while not lab.answer(list(islice(pairs, 10)), 1):
            if time.monotonic() > began + 90:
                raise RuntimeError("the grid did not come up")
            time.sleep(0.2)
        yield "Grid: cold start (s)", time.monotonic() - began


def crossings(lab: Lab, pair: Pair) -> list[Pair]:
    """Each host and cable on which a large ping or its answer is sent, by the interfaces' counters."""
    count, size, ping = 20, 1000, f"ping {lab.addresses[pair[1]]}"
    lab.wait_for([pair])
    lab.run(pair[0], f"{ping} -c3 -i0.1")
    before = lab.sent_bytes()
    lab.run(pair[0], f"{ping} -c{count} -i0.005 -s{size}")
    # Headers add between a twentieth and a quarter, whichever the router.
    times = {end: round((sent - before[end]) / count / (size * 1.15)) for end, sent in lab.sent_bytes().items()}
    return [end for end in times for _ in range(times[end])]


def outage(lab: Lab, pair: Pair, fault: AbstractContextManager[None]) -> float:
    """The longest silence in a ping of 100 a second, in seconds. It gives up after 60."""
    ping = lab.start(pair[0], f"ping -D -i0.01 -w70 {lab.addresses[pair[1]]}", "outage.log")
    time.sleep(1)
    with fault:
        struck = time.time()
        while True:
            time.sleep(0.5)
            answers = [float(at) for at in re.findall(r"\[([\d.]+)\] \d+ bytes", lab.read("outage.log"))]
            if sum(at > struck for at in answers) > 150:
                break
            if time.time() > struck + 60:
                answers.append(time.time())
                break
    ping.kill()
    time.sleep(5)
    return max(later - earlier for earlier, later in pairwise(answers))


@contextmanager
def frozen(lab: Lab, host: int) -> Iterator[None]:
    """Under Babel the kernel forwards, so that stops too."""
    lab.daemons[host].send_signal(signal.SIGSTOP)
    lab.run(host, "sysctl net.ipv6.conf.all.forwarding=0")
    yield
    lab.run(host, "sysctl net.ipv6.conf.all.forwarding=1")
    lab.daemons[host].send_signal(signal.SIGCONT)


def grid(start: Starter) -> Figures:
    pairs, rng, quiet = shuffled_pairs(), random.Random(2), 60
    with square() as lab:
        start(lab)
        lab.wait_for(pairs[:40])
        time.sleep(20)
        before = lab.sent_bytes()
        time.sleep(quiet)
        yield "Grid: idle bytes/s per link end", mean(n - before[end] for end, n in lab.sent_bytes().items()) / quiet
        yield "Grid: mean stretch", mean(len(crossings(lab, pair)) / 2 / distance(pair) for pair in pairs[:40])
        for pair in [pair for pair in pairs if distance(pair) >= 4][:FAULTS]:
            _, cable = rng.choice(crossings(lab, pair))
            yield "Grid: outage, silent link (s)", outage(lab, pair, lab.dropping(cable, 100))
            host = rng.choice([host for host, _ in crossings(lab, pair) if host not in pair])
            yield "Grid: outage, frozen relay (s)", outage(lab, pair, frozen(lab, host))


Scenario = Callable[[Starter], Figures]
# Each with its peers, and whether it is repeated. The grid repeats its faults within one run.
SCENARIOS: dict[str, tuple[Scenario, list[str], bool]] = {
    "direct": (direct, ["yggdrasil", "wireguard-go"], True),
    "relay": (relay, ["yggdrasil"], True),
    "loss": (loss, ["yggdrasil"], True),
    "slow": (slow, ["yggdrasil"], True),
    "cold": (cold, ["yggdrasil", "babeld"], True),
    "grid": (grid, ["yggdrasil", "babeld"], False),
}
