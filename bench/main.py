"""Runs every benchmark, and rewrites the figures of docs/performance.md and the README."""

import argparse
import json
import os
import re
import shutil
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import page
import rtpengine
from programs import (FRAME_MICROSECONDS, BenchError, Figures, idle_load, live, offline,
                      replay_cost, timed_keys)

ROOT = Path(__file__).resolve().parent.parent
ISAS = ["baseline", "avx2", "avx512"]
MOST_CALLS = 20_000
SCALE_TURNS = 2
SUSTAINED_SHARE = 0.7
FLOODED_CALLS, FLOOD_RATE = 500, 250_000
RETRY_UNTIL_SECONDS = 330  # so that the whole run ends within 8 minutes


@dataclass(frozen=True)
class Plan:
    rounds: int
    scales: tuple[int, ...]
    shares: tuple[float, ...]  # of the offline capacity, for the latency curve
    short_seconds: int
    long_seconds: int
    rotation: tuple[int, int]  # calls, and seconds for a GMS to give each a new key


FULL = Plan(8, (1_000, 10_000), (0.2, 0.3, 0.4, 0.5, SUSTAINED_SHARE), 4, 60, (1_000, 50))
QUICK = Plan(3, (1_000, 2_000), (0.2,), 2, 3, (50, 8))


class Benchmark:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.cores = sorted(os.sched_getaffinity(0))[-2:]
        self.start = time.monotonic()
        cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        self.results: Figures = {"cpu": cpu[1] if cpu else "unknown", "cores": os.cpu_count(),
                                 "seconds": plan.long_seconds}

    def say(self, step: str) -> None:
        print(f"[{time.monotonic() - self.start:3.0f} s] {step}", file=sys.stderr)

    def capacity(self, direction: str) -> int:
        return int(FRAME_MICROSECONDS / self.results["vector"]["us"][f"p25_{direction}"])

    def measure_costs(self) -> None:
        self.say("cost of each path")
        self.results["vector"] = offline("--rounds", self.plan.rounds)
        brief = ["--rounds", self.plan.rounds // 2]
        self.say("narrower instruction sets")
        narrower = ISAS[:ISAS.index(self.results["vector"]["isa"])]
        self.results["isas"] = {isa: offline("--isa", isa, "--only", "p25", *brief)
                                for isa in narrower}
        self.say("the reference engine")
        self.results["reference"] = offline("--engine", "reference", "--calls", 128, *brief)
        self.say("crossband replay")
        self.results["replay"] = {
            f"{name}_{direction}": replay_cost(lmr, direction, 1024, self.plan.rounds)
            for name, lmr in (("p25", "p25-issi"), ("tetra", "tetra"))
            for direction in ("down", "up")}

    def measure_scale(self) -> None:
        """The sizes take turns, so that a slow stretch of the machine is not taken for growth."""
        self.say("cost and memory of many calls")
        turns = [[offline("--calls", calls, "--only", "p25", "--rounds", self.plan.rounds // 2)
                  for calls in self.plan.scales] for _ in range(SCALE_TURNS)]
        self.results["scale"] = []
        for calls, runs in zip(self.plan.scales, zip(*turns)):
            costs = min(runs, key=lambda run: float(sum(run["us"].values())))
            run = live(self.cores, "--calls", calls, "--direction", "both", "--seconds", 1)
            self.results["scale"].append(costs | {"resident_kib": run["gateway"]["resident_kib"]})

    def measure_rtpengine(self) -> None:
        self.say("rtpengine")
        try:
            self.results["rtpengine"] = rtpengine.measure(self.plan.short_seconds)
        except (BenchError, OSError) as error:
            self.say(f"going on without rtpengine: {error}")

    def run_live(self, direction: str, calls: int, seconds: int, *options: object) -> Figures:
        run = live(self.cores, "--calls", calls, "--direction", direction, "--seconds", seconds,
                   *options)
        self.say(f"{calls} live {direction} for {seconds} s: {run['reason'] or 'passed'}")
        return run

    def share_of_capacity(self, direction: str, share: float) -> int:
        return min(round(share * self.capacity(direction)), MOST_CALLS)

    def measure_curves(self) -> None:
        self.results["curves"] = {
            direction: [self.run_live(direction, calls, self.plan.short_seconds)
                        for calls in [1] + [self.share_of_capacity(direction, share)
                                            for share in self.plan.shares]]
            for direction in ("down", "up")}

    def measure_overload(self) -> None:
        calls = self.share_of_capacity("up", 1.5)
        self.results["overload"] = self.run_live("up", calls, 2 * self.plan.short_seconds,
                                                 "--ramp", self.plan.short_seconds,
                                                 "--emergency", 5)

    def measure_flood(self) -> None:
        self.results["flood"] = [
            self.run_live("down", FLOODED_CALLS, 2 * self.plan.short_seconds, "--flood", rate)
            | {"rate": rate} for rate in (0, FLOOD_RATE)]

    def measure_idle(self) -> None:
        self.say("an idle daemon")
        groups = self.plan.scales[0]
        self.results["idle"] = {"groups": groups,
                                "load": idle_load(groups, self.plan.short_seconds)}

    def measure_sustained(self) -> None:
        """From the highest point of the curve that passed, downwards while there is time."""
        self.results["sustained"] = {}
        for direction, curve in self.results["curves"].items():
            limit = self.share_of_capacity(direction, SUSTAINED_SHARE)
            passed = [run["calls"] for run in curve[1:] if run["passed"] and run["calls"] <= limit]
            runs = self.results["sustained"][direction] = []
            for calls in reversed(passed or [curve[1]["calls"]]):
                runs.append(self.run_live(direction, calls, self.plan.long_seconds))
                if runs[-1]["passed"] or time.monotonic() - self.start > RETRY_UNTIL_SECONDS:
                    break

    def measure_keys(self) -> None:
        self.say("a revocation, and a restart from stored keys")
        self.results["keys"] = timed_keys()
        calls, seconds = self.plan.rotation
        self.results["rotation"] = self.run_live("down", calls, seconds, "--rekey", 2, "--gms",
                                                 "--deadline", 0)

    def measure(self) -> Figures:
        if len(self.cores) < 2:
            raise BenchError("the live runs need two cores")
        self.measure_costs()
        self.measure_rtpengine()
        self.measure_scale()
        self.measure_curves()
        self.measure_overload()
        self.measure_flood()
        self.measure_idle()
        self.measure_keys()
        self.measure_sustained()
        return self.results


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--quick", action="store_true",
                        help="short runs, which leave the documents alone")
    parser.add_argument("--output", type=Path, default=Path("bench-output"), metavar="FOLDER",
                        help="for results.json, results.md and latency.svg (bench-output)")
    arguments = parser.parse_args()
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
        results = Benchmark(QUICK if arguments.quick else FULL).measure()
        (arguments.output / "results.json").write_text(json.dumps(results, indent=1) + "\n")
        sections = page.sections(results)
        (arguments.output / "results.md").write_text("\n\n".join(sections.values()) + "\n")
        print("\n\n".join(sections.values()))
        page.plot(results["curves"], arguments.output / "latency.svg")
        if not arguments.quick:
            shutil.copy(arguments.output / "latency.svg", ROOT / "docs")
            for document in ROOT / "docs/performance.md", ROOT / "README.md":
                page.rewrite(document, sections)
    except (BenchError, OSError) as error:
        print(f"scripts/bench: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
