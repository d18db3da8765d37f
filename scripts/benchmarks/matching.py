"""Default matchings against SciPy's FAQ, and matchings with evidence or with other goals."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import quadratic_assignment

import graphmatch_spark as gm

from . import evidence, overlaps
from .alignments import edge_correctness, partners_of, same_names, shuffled, with_extra_edges, worm_sides
from .common import data_folder, report, timed

PROTOCOL_TARGETS = {
    "Madrid": 0.99,
    "Les Misérables": 0.99,
    "polbooks": 0.99,
    "polblogs": 0.84,
    "chameleon": 0.84,
    "openflights": 0.70,
}


def _both(a: sp.csr_array, b: sp.csr_array) -> tuple[float, gm.MatchResult, float, np.ndarray]:
    options = {"maximize": True, "rng": np.random.default_rng(0)}
    faq_seconds, faq = timed(partial(quadratic_assignment, a.toarray(), b.toarray(), options=options))
    return *timed(partial(gm.match, a, b)), faq_seconds, faq.col_ind


def run() -> None:
    if (data := data_folder()) is None:
        return
    school, yeast = data / "align/highschool", data / "align/magna"
    pairs = {
        "highschool 100 and 80": (
            same_names(*(school / f"contacts-prox-high-school-2013_{k}.txt" for k in (100, 80))),
            0.99,
        ),
        "yeast 0 and 5": (same_names(yeast / "yeast0_Y2H1.txt", yeast / "yeast5_Y2H1.txt"), 0.82),
        "yeast 0 and 25": (same_names(yeast / "yeast0_Y2H1.txt", yeast / "yeast25_Y2H1.txt"), 0.72),
        "herm_chem left and right": (worm_sides(data / "align/connectomes-lr"), 0.68),
    }
    gm.match(*pairs["herm_chem left and right"][0])  # loads the kernels
    confidence, right = [], []
    for name, (pair, needed) in pairs.items():
        rows = []
        for seed in range(3):
            a, b, truth = shuffled(pair, seed)
            seconds, ours, faq_seconds, faq = _both(a, b)
            confidence += ours.confidence.values()
            right += list(partners_of(ours) == truth)
            rows.append(
                (np.mean(partners_of(ours) == truth), np.mean(faq == truth), seconds, faq_seconds, ours.proved_optimal)
            )
        accuracy, theirs, seconds, faq_seconds, proved = np.mean(rows, axis=0)
        detail = f"FAQ {theirs:.3f}; {seconds:.2f} s against {faq_seconds:.2f} s; proved optimal in {proved:.0%}"
        report(f"{name}: accuracy", accuracy, needed, detail=detail)
        report(f"{name}: time over FAQ's", seconds / faq_seconds, at_most=1 if name.startswith("yeast") else 2)
    bands = np.minimum(np.array(confidence) * 5, 4).astype(int)
    for band in np.unique(bands):
        report(
            f"accuracy at confidence {band / 5:.1f} to {(band + 1) / 5:.1f}",
            np.mean(right, where=bands == band),
            detail=f"{np.sum(bands == band)} pairs",
        )
    for name, needed in PROTOCOL_TARGETS.items():
        rows = []
        for seed in range(30 if needed == 0.99 else 1):
            a, b, _ = shuffled(with_extra_edges(data, name, seed), seed)
            seconds, ours, faq_seconds, faq = _both(a, b)
            rows.append((edge_correctness(a, b, partners_of(ours)), edge_correctness(a, b, faq), seconds, faq_seconds))
        ours, theirs, seconds, faq_seconds = np.mean(rows, axis=0)
        report(
            f"{name}, 20% extra edges: edge correctness",
            ours,
            needed,
            detail=f"FAQ {theirs:.3f}; {seconds:.2f} s against {faq_seconds:.2f} s",
        )
    evidence.measure(data)
    overlaps.measure(data)
