"""The paper's real pairs, from the files to the default gap."""

from pathlib import Path

from .common import data_folder, in_new_process, report, require_within

EXAMPLES = Path(__file__).resolve().parents[2] / "data"
PAIRS = {
    "cortex": ("bn-macaque-rhesus_cerebral-cortex_1.edges", "rhesus_interareal.edges", "all"),
    "monkey": ("bn-macaque-rhesus_brain_1.edges", "bn-macaque-rhesus_brain_2.edges", "all"),
    "protein": ("bio-yeast.mtx", "bio-yeast-protein-inter.edges", "degree"),
    "retweet": ("rt_obama.edges", "rt_damascus.edges", "degree"),
    "deezer": ("RO_edges.csv", "HU_edges.csv", "wl:2"),
    "yeast": ("bio-yeast.mtx", "bio-yeast-protein-inter.edges", "all"),
    "retweet trees": ("rt_obama.edges", "rt_damascus.edges", "all"),
}
# The large pairs over all pairs of nodes: their p, and the most iterations that they may take.
LONG_RUNS = {"yeast": (2, 1300), "retweet trees": (1, 16_000)}


def run() -> None:
    small = [str(EXAMPLES / name) for name in ("karate.csv", "florentine.csv")]
    if (data := data_folder()) is None:
        return
    for name, (a, b, support) in PAIRS.items():
        for p in LONG_RUNS[name][:1] if name in LONG_RUNS else (1, 2):
            files = [str(data / "paper" / own) for own in (a, b)]
            call = f"gm.distance(*{files}, p={p}, support={support!r}, directed=False)"
            done = in_new_process(
                f"gm.distance(*{small})", f"r = {call}; result = r.lower_bound, r.distance, r.iterations, r.status"
            )
            lower, upper, iterations, status = done["result"]
            assert status == "optimal"
            if name == "yeast":  # the interval of a separate solver
                require_within("the interval's middle", (lower + upper) / 2, 1.7076, 1.7318, 0)
            detail = f"[{lower:.6g}, {upper:.6g}], {iterations} iterations, peak {done['peak'] / 1e9:.2f} GB"
            report(
                f"{name}, {support}, p={p}: seconds",
                done["seconds"],
                at_most=120 if name == "yeast" else None,
                detail=detail,
            )
            if name in LONG_RUNS:
                report("  iterations", iterations, at_most=LONG_RUNS[name][1])
