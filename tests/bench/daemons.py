"""Starts each router on every host of a lab, at its defaults, and notes the hosts' overlay addresses."""

import json
import os
import time
from collections.abc import Callable

from lab import Lab, run

PORT = 7000


def start_all(lab: Lab, commands: list[str]) -> None:
    lab.daemons = [lab.start(host, command, f"{host}.log") for host, command in enumerate(commands)]


def meshd(lab: Lab) -> None:
    commands = []
    for host in lab.hosts:
        base = f"meshd --state-dir {lab.folder}/{host}"
        lab.addresses.append(lab.run(host, f"{base} --print-address").strip())
        peers = " ".join(f"--peer {ip}:{PORT}" for ip in lab.dialled_by(host))
        commands.append(f"{base} --socket {lab.folder}/{host}.sock --listen 0.0.0.0:{PORT} --open --tun mesh0 {peers}")
    start_all(lab, commands)


def yggdrasil(lab: Lab) -> None:
    commands = []
    for host in lab.hosts:
        config = json.loads(run("yggdrasil", "-genconf", "-json")) | {
            "Listen": [f"tcp://0.0.0.0:{PORT}"],
            "Peers": [f"tcp://{ip}:{PORT}" for ip in lab.dialled_by(host)],
            "MulticastInterfaces": [],
            "AdminListen": "none",
        }
        (lab.folder / f"{host}.json").write_text(json.dumps(config))
        commands.append(f"yggdrasil -useconffile {lab.folder}/{host}.json")
        lab.addresses.append(lab.run(host, f"{commands[-1]} -address").strip())
    start_all(lab, commands)


def babeld(lab: Lab) -> None:
    (lab.folder / "babeld.conf").write_text("redistribute local ip fd00:b::/64 allow\nredistribute local deny\n")
    commands = []
    for host in lab.hosts:
        lab.addresses.append(f"fd00:b::{host + 1}")
        lab.run(host, f"ip address add {lab.addresses[host]} dev lo")
        interfaces = " ".join(f"e{cable}" for cable, ends in enumerate(lab.cables) if host in ends)
        files = f"-c {lab.folder}/babeld.conf -I {lab.folder}/{host}.pid -S {lab.folder}/{host}.state"
        commands.append(f"babeld {files} {interfaces}")
    start_all(lab, commands)


def wireguard_go(lab: Lab) -> None:
    """For two hosts only, since it does not route."""
    # Its control sockets are named after the interfaces, in a folder that all namespaces share.
    names = [f"wg{os.getpid()}-{host}" for host in lab.hosts]
    keys = [run("wg", "genkey") for _ in lab.hosts]
    start_all(lab, [f"wireguard-go -f {name}" for name in names])
    for host, name in enumerate(names):
        lab.callback(lab.daemons[host].wait)
        lab.callback(lab.daemons[host].terminate)
        for _ in range(200):
            if lab.run(host, f"wg show {name}", check=False):
                break
            time.sleep(0.05)
        other = run("wg", "pubkey", stdin=keys[1 - host])
        peer = f"peer {other} allowed-ips ::/0 endpoint {lab.underlay(1 - host, 0)}:{PORT}"
        lab.run(host, f"wg set {name} listen-port {PORT} private-key /dev/stdin {peer}", stdin=keys[host])
        lab.addresses.append(f"fd00:b::{host + 1}")
        lab.run(host, f"ip address add {lab.addresses[host]}/64 dev {name}")
        lab.run(host, f"ip link set {name} up")


Starter = Callable[[Lab], None]
DAEMONS: dict[str, Starter] = {"meshd": meshd, "yggdrasil": yggdrasil, "wireguard-go": wireguard_go, "babeld": babeld}
