"""The results as Markdown and as a plot."""

import re
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from programs import FRAME_MICROSECONDS, Figures, run

PATHS = {
    "p25_down": "P25 ISSI down", "p25_up": "P25 ISSI up",
    "dfsi_down": "P25 DFSI down", "dfsi_up": "P25 DFSI up",
    "tetra_down": "TETRA down", "tetra_up": "TETRA up",
    "tetra_isi_down": "TETRA ISI down", "tetra_isi_up": "TETRA ISI up",
}
STAGES = {
    "amrwb_decode": "AMR-WB decode", "amrwb_encode": "AMR-WB encode",
    "imbe_decode": "IMBE decode", "imbe_encode": "IMBE encode",
    "tetra_decode": "TETRA decode", "tetra_encode": "TETRA encode",
    "not_codec_down": "all else, P25 down", "not_codec_up": "all else, P25 up",
    "not_codec_tetra_down": "all else, TETRA down", "not_codec_tetra_up": "all else, TETRA up",
}
DIRECTIONS = ("down", "up")


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---"] + ["---:"] * (len(heading) - 1)
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, rule, *rows])


def cost(microseconds: float | None) -> str:
    return "" if microseconds is None else f"{microseconds:.{2 if microseconds < 20 else 0}f}"


def calls_a_core(microseconds: float) -> str:
    return f"{float(f'{FRAME_MICROSECONDS / microseconds:.2g}'):,.0f}"


def multiple(results: Figures, name: str) -> str:
    return f"{results['yardstick_us'] / results['us'][name]:.0f}×"


def machine(results: Figures) -> str:
    vector = results["vector"]
    return (f"Measured by `scripts/bench` on {results['cpu']} ({results['cores']} cores, "
            f"{vector['isa']}), where *Y* is {vector['yardstick_us']:.0f} µs.")


def headline(results: Figures) -> str:
    rows = [[f"Crossband, `{engine}` engine"]
            + [calls_a_core(results[engine]["us"][path])
               for path in ("p25_down", "p25_up", "tetra_down", "tetra_up")]
            for engine in ("vector", "reference")]
    if "rtpengine" in results:
        rows.append(["rtpengine, AMR-WB to and from G.711 in clear"]
                    + [calls_a_core(results["rtpengine"][way]) for way in DIRECTIONS] + ["", ""])
    return table(["calls a core", "P25 down", "P25 up", "TETRA down", "TETRA up"], rows)


def paths(results: Figures) -> str:
    vector, isas = results["vector"], results["isas"]
    peer = {f"p25_{way}": value for way, value in results.get("rtpengine", {}).items()}
    return table(
        ["path", "µs", "speed", "`replay`, µs", *[f"{isa}, µs" for isa in isas],
         "`reference`, µs", "rtpengine, µs", "KiB a call"],
        ([label, cost(vector["us"][path]), multiple(vector, path),
          cost(results["replay"].get(path)), *[cost(isa["us"].get(path)) for isa in isas.values()],
          cost(results["reference"]["us"][path]), cost(peer.get(path)),
          f"{vector['bytes_a_call'][path] / 1024:.1f}"] for path, label in PATHS.items()))


def stages(results: Figures) -> str:
    vector = results["vector"]
    return table(["stage", "µs", "speed"],
                 ([label, cost(vector["us"][stage]), multiple(vector, stage)]
                  for stage, label in STAGES.items()))


def scale(results: Figures) -> str:
    few, many = results["scale"]
    ratios = [many["us"][f"p25_{way}"] / few["us"][f"p25_{way}"] for way in DIRECTIONS]
    growth = (many["resident_kib"] - few["resident_kib"]) / (many["calls"] - few["calls"])
    rows = [[f"{size['calls']:,}", cost(size["us"]["p25_down"]), cost(size["us"]["p25_up"]),
             f"{size['resident_kib'] / 1024:.0f} MiB"] for size in (few, many)]
    rows.append(["growth", *[f"{ratio:.2f}×" for ratio in ratios], f"{growth:.1f} KiB a call"])
    return table(["calls", "P25 down, µs", "P25 up, µs", "the daemon's resident memory"], rows)


def live_row(results: Figures, direction: str, trial: Figures) -> list[str]:
    share = trial["calls"] * results["vector"]["us"][f"p25_{direction}"] / FRAME_MICROSECONDS
    return [direction, f"{trial['calls']:,}", f"{share:.0%}",
            *[cost(trial["latency_ms"].get(name)) for name in ("p50", "p99", "max")],
            cost(trial["gateway"]["us"]), cost(trial["generator"]["us"]),
            trial["reason"] or "passed"]


def live(results: Figures) -> str:
    return table(
        ["P25", "calls", "of offline capacity", "median, ms", "99%, ms", "worst, ms", "daemon, µs",
         "generator, µs", f"verdict ({results['seconds']} s; the single call less)"],
        (live_row(results, way, trial) for way in DIRECTIONS
         for trial in results["curves"][way][:1] + results["sustained"][way]))


def overload(results: Figures) -> str:
    trial = results["overload"]
    counters = trial["gateway"]["counters"]
    rows = [[label, f"{counts['tried']:,}",
             f"{counts['tried'] - counts['refused'] - counts['late']:,}"]
            for label, counts in (("ordinary", trial["spurts"]),
                                  ("emergency", trial["emergency_spurts"]))]
    refused = counters.get("spurts_refused_overload", 0)
    return (table(["spurts", "offered", "carried from their start"], rows)
            + f"\n\n`spurts_refused_overload` grew by {refused:,}. "
            f"The spurts that were let in lost {trial['frames']['lost']:,} frames and had "
            f"{counters.get('frames_concealed', 0):,} concealed; 99% of frames left within "
            f"{cost(trial['latency_ms'].get('p99'))} ms.")


def flood(results: Figures) -> str:
    return table(
        ["forged a second", "calls", "frames sent", "lost", "concealed", "99%, ms", "daemon, µs",
         "resident, KiB", "verdict"],
        ([f"{trial['rate']:,}", f"{trial['calls']:,}", f"{trial['frames']['sent']:,}",
          f"{trial['frames']['lost']:,}",
          f"{trial['gateway']['counters'].get('frames_concealed', 0):,}",
          cost(trial["latency_ms"].get("p99")), cost(trial["gateway"]["us"]),
          f"{trial['gateway']['resident_kib']:,}", trial["reason"] or "passed"]
         for trial in results["flood"]))


def idle(results: Figures) -> str:
    return (f"With {results['idle']['groups']:,} standing calls and no talker, the whole daemon "
            f"uses {results['idle']['load']:.1%} of a core.")


def keys(results: Figures) -> str:
    timed, trial = results["keys"], results["rotation"]
    seconds = trial["gms"]["rotation_seconds"]
    return table(["keys", "measured"], [
        [f"A GMS changes the GMKs of {trial['calls']:,} live calls",
         "unfinished" if seconds is None else f"{seconds:.0f} s"],
        ["Frames lost meanwhile", f"{trial['frames']['lost']:,}"],
        ["The slowest answer to `status` meanwhile", f"{trial['gms']['slowest_answer_ms']:.0f} ms"],
        ["From opening a revocation to its being in force",
         f"{timed['revoked_after_opening_ms']:.1f} ms"],
        ["From a revocation's NOTIFY to the last packet sent under the key",
         f"{timed['revoked_used_ms']:.0f} ms"],
        ["The same, to the last packet accepted", f"{timed['revoked_accepted_ms']:.0f} ms"],
        [f"From starting the daemon to {timed['groups']:,} groups keyed from stored state",
         f"{timed['restart_ms'] / 1000:.2f} s"]])


def sections(results: Figures) -> dict[str, str]:
    every = machine, headline, paths, stages, scale, live, overload, flood, idle, keys
    return {section.__name__: section(results) for section in every}


def rewrite(document: Path, texts: dict[str, str]) -> None:
    """Replaces what lies between each <!-- bench NAME --> and the next <!-- /bench -->."""
    if document.exists():
        document.write_text(re.sub(r"(<!-- bench (\w+) -->\n).*?(<!-- /bench -->)",
                                   lambda found: f"{found[1]}{texts[found[2]]}\n{found[3]}",
                                   document.read_text(), flags=re.DOTALL))


def plot(curves: Figures, svg: Path) -> None:
    with tempfile.NamedTemporaryFile("w") as points:
        for direction in DIRECTIONS:
            for trial in curves[direction]:
                if latency := trial["latency_ms"]:
                    print(trial["calls"], latency["p50"], latency["p99"], int(trial["passed"]),
                          file=points)
            print("\n", file=points, flush=True)
        svg.write_text(run("gnuplot", "-c", Path(__file__).with_name("latency.gnuplot"),
                           points.name))
