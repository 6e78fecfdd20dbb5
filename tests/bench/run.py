#!/usr/bin/env python3
"""Runs meshd, Yggdrasil, wireguard-go and babeld side by side in network namespaces, and prints a table.

It needs root. It builds meshd unless MESH_BIN_DIR names a folder that holds it. On Debian it installs the tools
that it lacks, and unpacks into target/peers those of the other routers that are not on the PATH.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median

from daemons import DAEMONS
from scenarios import SCENARIOS

ROOT = Path(__file__).resolve().parents[2]
Samples = dict[str, dict[str, list[float]]]


def prepare(peers: set[str]) -> None:
    built = subprocess.run([ROOT / "deploy/build"], stdout=subprocess.PIPE, text=True, check=True).stdout.strip()
    unpacked = ROOT / "target/peers"
    os.environ["PATH"] = f"{built}:{os.environ['PATH']}:{unpacked}/usr/sbin:{unpacked}/usr/bin"
    if not all(map(shutil.which, ["ip", "tc", "nft", "ping", "iperf3", "sysctl", "wg", *peers])):
        subprocess.run([ROOT / "tests/bench/fetch-peers", unpacked], stdout=sys.stderr, check=True)


def print_table(samples: Samples) -> None:
    names = [name for name in DAEMONS if any(name in row for row in samples.values())]
    rows = [["Median (meshd ÷ peer)", *names]]
    for figure, row in samples.items():
        medians = {name: median(values) for name, values in row.items()}
        cells = {name: f"{value:.0f}" if value >= 100 else f"{value:#.3g}" for name, value in medians.items()}
        for name in cells.keys() - {"meshd"}:
            cells[name] += f" ({medians['meshd'] / medians[name]:.2f}×)" if medians[name] else ""
        rows.append([figure, *(cells.get(name, "") for name in names)])
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    for cells_of_row in rows:
        print("|", " | ".join(map(str.ljust, cells_of_row, widths)), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="*", help=f"any of {', '.join(SCENARIOS)}; all by default")
    parser.add_argument("--runs", type=int, default=9, help="runs of each router, taken in turn (default 9)")
    parser.add_argument("--alone", action="store_true", help="run meshd and no peer")
    options = parser.parse_args()
    if unknown := set(options.scenario) - SCENARIOS.keys():
        parser.error(f"there is no scenario {unknown.pop()}")
    if os.geteuid():
        parser.error("network namespaces need root")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    chosen = [SCENARIOS[name] for name in options.scenario or SCENARIOS]
    prepare(set() if options.alone else {peer for _, peers, _ in chosen for peer in peers})
    samples: Samples = defaultdict(lambda: defaultdict(list))
    try:
        for scenario, peers, repeated in chosen:
            for name in ["meshd", *([] if options.alone else peers)] * (options.runs if repeated else 1):
                for figure, value in scenario(DAEMONS[name]):
                    print(f"{name:13}{figure:36}{value:.4g}", file=sys.stderr)
                    samples[figure][name].append(value)
    finally:
        print_table(samples)


if __name__ == "__main__":
    main()
