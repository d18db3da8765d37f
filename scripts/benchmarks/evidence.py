"""Matching by relations, text and features with learned weights. It is part of the suite `matching`."""

from functools import partial
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

import graphmatch_spark as gm

from .common import report, timed

RANDOM = np.random.default_rng(2027)
# The pair, what is given, and the accuracy that is wanted.
WANTED = (
    ("dbp-zh-en", "seeds, relations", 0.83),
    ("srprs-fr-en", "seeds, relations", 0.47),
    ("dbp-zh-en", "names, relations", 0.96),
    ("srprs-fr-en", "names, relations", 0.99),
    ("acm-dblp-a", "seeds, features", 0.76),
)
LAMBDAS = 0.3, 1, 3, 10, 30


class Pair:
    """As its files have it; or `anew`, with the sides exchanged, the rows shuffled and other seeds."""

    def __init__(self, folder: Path, anew: bool = False) -> None:
        self._folder, self._sides = folder, "ba" if anew else "ab"
        seeds, test = self._table("seeds"), self._table("test" if folder.name == "douban" else "truth")
        pairs = np.concatenate((seeds, test))
        pairs = RANDOM.permutation(pairs)[:, ::-1] if anew else pairs
        self.seeds, self.test = pairs[: len(seeds)].tolist(), pairs[len(seeds) :].tolist()
        self.edges = [
            self._table(side).sample(frac=1, random_state=0) if anew else self._table(side) for side in self._sides
        ]

    def _table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(next(self._folder.glob(f"{name}.csv*")), dtype=str, keep_default_na=False)

    def about_nodes(self, name: str) -> list[pd.DataFrame]:
        return [self._table(f"{side}_{name}").set_index("node") for side in self._sides]

    def options(self, given: str) -> dict[str, Any]:
        options: dict[str, Any] = {"seeds": self.seeds} if "seeds" in given else {}
        if "relations" in given:
            options["relations"] = "relation"
        if "names" in given:
            options["text"] = self.about_nodes("names")
        if "features" in given:
            options |= {"features": [own.astype(float) for own in self.about_nodes("features")], "lam": "auto"}
        return options

    def match(self, edges: Any = None, **options: Any) -> tuple[float, float]:
        """The share of the test pairs that are right, and the seconds."""
        seconds, result = timed(partial(gm.match, *(edges or self.edges), **options))
        return float(np.mean([result.pairs.get(u) == v for u, v in self.test])), seconds


def _shuffled(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    return [tables[0], tables[1].set_axis(RANDOM.permutation(tables[1].index))]


def _noise(folder: Path) -> None:
    pair = Pair(folder)
    names = _shuffled(pair.about_nodes("names"))
    random = [own.assign(relation=RANDOM.permutation(own["relation"])) for own in pair.edges]
    plain, related = (pair.match(**pair.options(given))[0] for given in ("seeds", "seeds, relations"))
    for noise, without, accuracy in (
        ("shuffled names", plain, pair.match(seeds=pair.seeds, text=names)[0]),
        ("shuffled names beside the relations", related, pair.match(text=names, **pair.options("seeds, relations"))[0]),
        ("shuffled names, no seeds", pair.match()[0], pair.match(text=names)[0]),
        ("random relations", plain, pair.match(random, **pair.options("seeds, relations"))[0]),
        (
            "random relations beside the names",
            pair.match(**pair.options("names"))[0],
            pair.match(random, **pair.options("names, relations"))[0],
        ),
    ):
        report(f"{folder.name}, {noise}: accuracy lost", without - accuracy, at_most=0.01, detail=f"of {without:.3f}")


def _douban(folder: Path) -> None:
    for anew in (False, True):
        pair = Pair(folder, anew)
        options = {"seeds": pair.seeds, "features": pair.about_nodes("labels")}
        best, lam = max((pair.match(lam=lam, **options)[0], lam) for lam in LAMBDAS)
        name = f"douban{', anew' * anew}: accuracy of the best fixed lambda less that of auto"
        report(name, best - pair.match(lam="auto", **options)[0], at_most=0.01, detail=f"{best:.3f} at {lam}")


def _many_names() -> None:
    """The edges of a ring tell no node from another."""
    seconds = []
    for count in (100_000, 1_000_000):
        letters = RANDOM.choice(np.frombuffer(ascii_lowercase.encode(), np.uint8), (count, 12))
        names = letters.view("S12").ravel().astype(str).tolist()
        letters[np.arange(count), RANDOM.integers(12, size=count)] = ord("x")
        order = RANDOM.permutation(count)
        others = letters[order].view("S12").ravel().astype(str).tolist()
        ring = sp.csr_array((np.ones(count), (np.arange(count), np.roll(np.arange(count), 1))))
        ring = ring + ring.T
        taken, result = timed(partial(gm.match, ring, ring[order][:, order], text=(names, others)))
        seconds.append(taken)
        right = np.mean(order[result.permutation] == np.arange(count))
        report(f"a ring of {count:,} misspelt names: accuracy", right, 0.99, detail=f"{taken:.1f} s")
    report("  time for ten times the names", seconds[1] / seconds[0], at_most=20)


def measure(data: Path) -> None:
    triples = [(f"node {k}", f"relation {k % 3}", f"node {k * k % 50}") for k in range(50)]
    gm.match(triples, triples, relations=True, text="id", features="structural", lam="auto")  # loads the kernels
    for name, given, wanted in WANTED:
        for anew in (False, True):
            pair = Pair(data / "align" / name, anew)
            options = pair.options(given)
            plain, plain_seconds = pair.match(seeds=options.get("seeds"))
            accuracy, seconds = pair.match(**options)
            report(f"{name}, {given}{', anew' * anew}: accuracy", accuracy, wanted, detail=f"edges alone {plain:.3f}")
            report("  time over that of the edges alone", seconds / plain_seconds, at_most=2, detail=f"{seconds:.1f} s")
    _douban(data / "align/douban")
    for name in ("dbp-zh-en", "srprs-fr-en"):
        _noise(data / "align" / name)
    _many_names()
