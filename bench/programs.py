"""Runs Crossband's programs, which are on PATH, and reads their figures."""

import json
import resource
import subprocess
import tempfile
from pathlib import Path
from typing import Any

Figures = dict[str, Any]

FRAME_MICROSECONDS = 20_000
PCAP_HEADER_SIZE = 24


class BenchError(Exception):
    """A measurement could not be made."""


def run(*words: object, may_fail: bool = False) -> str:
    """Returns standard output. With `may_fail`, a failure that has printed figures is none."""
    command = [str(word) for word in words]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode and not (may_fail and done.stdout):
        raise BenchError(f"{' '.join(command)}: {done.stderr.strip() or done.returncode}")
    return done.stdout


def offline(*options: object) -> Figures:
    figures: Figures = json.loads(run("crossband-bench", "--json", *options))
    return figures


def live(cores: list[int], *options: object) -> Figures:
    pinning = ["--core", cores[0], "--worker-core", cores[-1]]
    figures: Figures = json.loads(
        run("crossband-lab", "load", "--json", "--continuous", *pinning, *options, may_fail=True)
    )
    return figures


def timed_keys() -> Figures:
    figures: Figures = json.loads(run("crossband-lab", "keys"))
    return figures


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed_replay(folder: Path, capture: str) -> tuple[float, Figures]:
    before = children_cpu_seconds()
    counters = run(
        "crossband", "replay", "-c", folder / "crossband.ini", folder / capture, "/dev/null"
    )
    return children_cpu_seconds() - before, json.loads(counters)


def replay_cost(lmr: str, direction: str, calls: int, seconds: int) -> float:
    """CPU microseconds per 20 ms of speech, less the time to load the configuration."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run("crossband-lab", "load", "--write", folder, "--capture", "--continuous", "--lmr", lmr,
            "--direction", direction, "--calls", calls, "--seconds", seconds)
        with open(folder / "in.pcap", "rb") as capture:
            (folder / "empty.pcap").write_bytes(capture.read(PCAP_HEADER_SIZE))
        loading, _ = timed_replay(folder, "empty.pcap")
        whole, counters = timed_replay(folder, "in.pcap")
    if counters["packets_used"] != counters["packets_in"]:
        raise BenchError(f"replay of {lmr} {direction} dropped packets")
    frame_length = 1.5 if lmr == "tetra" and direction == "down" else 1
    return (whole - loading) * 1e6 / (float(counters["frames_out"]) * frame_length)
