#!/usr/bin/env python3
"""Measures a folder of maps with `meshctl sim`, and rewrites the tables of docs/results.md."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
GENERATED = ["grid:32x32", "geo:2000", "ba:10000"]
FAULTS = [
    "--kill 1%",
    "--kill 10%",
    "--kill 10% --kill-order degree",
    "--cut 10%",
    "--churn 5%",
]
FAULT_MAPS = ["geo:200", "ba:200"]
# Above this, a map that is not doubling takes minutes to fill tables that are of no use to it.
LARGEST_DENSE_HIERARCHY = 2000
Rows = list[list[str]]


@dataclass
class Run:
    """What one `meshctl sim` printed, and what it cost."""

    report: dict[str, Any]
    seconds: float
    megabytes: float

    def stretch(self, figure: str = "mean") -> str:
        """The figure, with the share delivered if that is not all."""
        value, report = self.report["stretch"][figure], self.report
        text = "none" if value is None else f"{value:.{3 if figure == 'mean' else 2}f}"
        if report["delivered"] < report["pairs"]:
            text += f" ({percent(report['delivered'], report['pairs'])} delivered)"
        return text

    def entries(self, table: str = "entries") -> str:
        return f"{self.report[table]['mean']:,.0f} / {self.report[table]['max']:,}"

    def traffic(self) -> str:
        return f"{self.report['control_bytes_per_node'] / 1000:,.1f}"


@dataclass
class Simulator:
    """Runs one simulation at a time, so that times are fair, and each only once."""

    meshctl: str
    done: dict[tuple[str, ...], Run] = field(default_factory=dict)

    def run(self, source: str, via: str, *flags: str) -> Run:
        words = ("--via", via, *flags, "--", source)
        if words not in self.done:
            print("meshctl sim", *words, file=sys.stderr)
            self.done[words] = self.spawn(words)
        return self.done[words]

    def spawn(self, words: tuple[str, ...]) -> Run:
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            command = [self.meshctl, "sim", "--json", *words]
            child = subprocess.Popen(command, stdout=out, stderr=err)
            _, child.returncode, usage = os.wait4(child.pid, 0)
            out.seek(0)
            err.seek(0)
            if child.returncode:
                sys.exit(err.read().decode(errors="replace") or "meshctl was killed")
            seconds = usage.ru_utime + usage.ru_stime
            return Run(json.load(out), seconds, usage.ru_maxrss * 1024 / 1e6)

    def size(self, source: str) -> int:
        return int(self.run(source, "tree").report["nodes"])

    def hierarchy(self, source: str, show: Callable[[Run], str]) -> str:
        if self.size(source) > LARGEST_DENSE_HIERARCHY and not source.startswith(("grid:", "geo:")):
            return "not run"
        return show(self.run(source, "hierarchy"))


def percent(part: int, whole: int) -> str:
    """Rounded down, so that only all is 100%."""
    return f"{part * 10_000 // whole / 100:g}%" if whole else "no pairs"


def title(source: str) -> str:
    return "`" + re.sub(r"[`|\x00-\x1f]", "?", Path(source).name) + "`"


def find_maps(folder: Path) -> list[str]:
    """Every file but notes, hidden files, and GML files that have a GraphML twin."""
    return [
        str(path)
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and not re.match(r"readme|licen[cs]e|.*\.md$", path.name, re.IGNORECASE)
        and not (path.suffix == ".gml" and path.with_suffix(".graphml").exists())
    ]


def by_size(sim: Simulator, files: list[str]) -> list[str]:
    return sorted(files, key=sim.size) + GENERATED


def stretch_table(sim: Simulator, files: list[str]) -> Rows:
    rows = [["Map", "Nodes", "Ring", "Tree", "Tree, by latency", "Hierarchy", "Auto", "Auto, p99"]]
    for source in by_size(sim, files):
        auto = sim.run(source, "auto")
        rows.append(
            [
                title(source),
                f"{sim.size(source):,}",
                sim.run(source, "ring").stretch(),
                sim.run(source, "tree").stretch(),
                sim.run(source, "tree", "--metric", "latency").stretch(),
                sim.hierarchy(source, Run.stretch),
                auto.stretch(),
                auto.stretch("p99"),
            ]
        )
    return rows


def state_table(sim: Simulator, files: list[str]) -> Rows:
    rows = [["Map", "Full table", "Ring", "Tree", "Hierarchy", "Auto", "Settles in (s)", "Control kB a node"]]
    for source in by_size(sim, files):
        auto = sim.run(source, "auto")
        rows.append(
            [
                title(source),
                f"{auto.report['full_table']['mean']:,.0f}",
                sim.run(source, "ring").entries(),
                sim.run(source, "tree").entries(),
                sim.hierarchy(source, Run.entries),
                auto.entries(),
                f"{auto.report['converged_s']:.1f}",
                auto.traffic(),
            ]
        )
    return rows


def faults_table(sim: Simulator, _files: list[str]) -> Rows:
    rows = [["Map", "Faults", "Delivered during", "Losses end (s)", "Healing kB a node", "Delivered after"]]
    for source in FAULT_MAPS:
        for flags in FAULTS:
            found = sim.run(source, "auto", *flags.split()).report["faults"]
            rows.append(
                [
                    title(source),
                    f"`{flags}`",
                    percent(found["delivered_during"], found["sent_during"]),
                    "never" if found["healed_s"] is None else f"{found['healed_s']:.1f}",
                    f"{found['control_bytes_per_node'] / 1000:,.1f}",
                    percent(found["after"]["delivered"], found["after"]["pairs"]),
                ]
            )
    return rows


def scale_table(sim: Simulator, files: list[str]) -> Rows:
    largest = max(files, key=sim.size)
    cases = [("gnp:512", "ring"), ("grid:32x32", "ring"), (largest, "ring"), (largest, "auto")]
    cases += [(largest, "auto --hierarchy"), ("ba:1000", "auto"), ("ba:10000", "auto")]
    rows = [["Map", "Via", "Time (s)", "Memory (MB)", "Mean stretch", "Entries", "Control kB a node"]]
    for source, via in cases:
        run = sim.run(source, *via.split())
        cost = [f"{run.seconds:.1f}", f"{run.megabytes:,.0f}"]
        rows.append([title(source), f"`{via}`", *cost, run.stretch(), run.entries(), run.traffic()])
    small, large = sim.run("ba:1000", "auto"), sim.run("ba:10000", "auto")
    ratios = [f"{large.seconds / small.seconds:.1f}×", f"{large.megabytes / small.megabytes:.1f}×"]
    return [*rows, ["The last over the one before", "", *ratios, "", "", ""]]


def markdown(rows: Rows) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cells) + " |\n"

    rule = ("---" if cell.startswith("`") else "--:" for cell in rows[1])
    return line(rows[0]) + line(rule) + "".join(map(line, rows[1:]))


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


def replace(page: Path, name: str, text: str) -> None:
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    if end not in rest:
        sys.exit(f"{page} has no place for the {name} table")
    page.write_text(before + start + text + rest[rest.index(end) :], encoding="utf-8")


def main() -> None:
    tables = {"stretch": stretch_table, "state": state_table, "faults": faults_table, "scale": scale_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="searched for maps, with its subfolders")
    parser.add_argument("--only", action="append", choices=tables, help="one table; may be repeated")
    parser.add_argument("--meshctl", help="a program to use instead of building one")
    parser.add_argument("--page", type=Path, default=ROOT / "docs/results.md", help="the page to rewrite")
    args = parser.parse_args()
    files = find_maps(args.folder)
    if not files:
        parser.error(f"there are no maps in {args.folder}")
    build = [str(ROOT / "deploy/build")]
    sim = Simulator(args.meshctl or subprocess.check_output(build, text=True).strip() + "/meshctl")
    for name in args.only or tables:
        text = markdown(tables[name](sim, files))
        if name == "scale":
            text += f"\nMeasured on: {machine()}.\n"
        replace(args.page, name, text)
        print(text)


if __name__ == "__main__":
    main()
