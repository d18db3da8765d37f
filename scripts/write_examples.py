"""Write data/ again, from networkx's own graphs and generators."""

import random
from pathlib import Path

import networkx as nx

DATA = Path(__file__).resolve().parent.parent / "data"


def write(name: str, rows: list, header: str = "source,target") -> None:
    (DATA / name).parent.mkdir(exist_ok=True)
    (DATA / name).write_text("".join(f"{line}\n" for line in (header, *(",".join(map(str, row)) for row in rows))))


def main() -> None:
    karate, chance = nx.karate_club_graph(), random.Random(1)
    write("karate.csv", list(karate.edges))
    write("florentine.csv", list(nx.florentine_families_graph().edges))
    write("les_miserables.csv", list(nx.les_miserables_graph().edges(data="weight")), "source,target,weight")

    alias = dict(zip(karate, chance.sample([f"m{k:02}" for k in karate], len(karate)), strict=True))
    edges = chance.sample(list(karate.edges), len(karate.edges) - 3) + chance.sample(sorted(nx.non_edges(karate)), 4)
    write("karate_noisy.csv", sorted((alias[u], alias[v]) for u, v in edges))
    write("karate_truth.csv", list(alias.items()), "node_a,node_b")

    for k in range(1, 5):
        write(f"shapes/tree{k}.csv", list(nx.random_labeled_tree(20, seed=k).edges))
        write(f"shapes/ring{k}.csv", list(nx.connected_watts_strogatz_graph(20, 4, 0.1, seed=k).edges))
        write(f"shapes/hubs{k}.csv", list(nx.barabasi_albert_graph(20, 3, seed=k).edges))
    write("shapes/clique.csv", list(nx.complete_graph(14).edges))


if __name__ == "__main__":
    main()
