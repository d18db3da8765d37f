"""The program that test_own_session.py runs. Its session takes its settings from spark-defaults.conf."""

import json
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse as sp

import graphmatch_spark as gm
from graphmatch_spark import optimize
from graphmatch_spark.io import distributed
from graphmatch_spark.spark.session import session

sys.path.insert(0, str(Path(__file__).parent))
from faults import stages

folder = Path(sys.argv[1])
SECRET = 1.2345678901234567
random, written, outcomes = np.random.default_rng(0), set(), {}


def look(_=None):
    """For files of our own, PySpark's spills, and the graphs' weight."""
    for path in (folder / "scratch").rglob("*"):
        try:
            is_plain = path.is_file() and np.float64(SECRET).tobytes() in path.read_bytes()
        except FileNotFoundError:
            continue
        if is_plain or path.name == "python" or path.name.startswith("graphmatch-"):
            written.add(str(path))


def graph():
    upper = sp.triu(sp.random_array((500, 500), density=0.04, rng=random), 1) != 0
    return sp.csr_array(upper + upper.T) * SECRET


a, b = graph(), graph()
for name, options in {"auto": {}, "nested": {"method": "nested", "inner_iter": 1, "support": "degree"}}.items():
    given = options | {"max_iter": 2, "precision": "double", "method": options.get("method", "accelerated")}
    with stages() as started:
        result = gm.distance(a, b, **given, engine="spark", progress=look)
    outcomes.setdefault("threads", started and started[0].threads)
    outcomes[name] = [
        result.layout,
        result.distance,
        gm.distance(a, b, **given).distance,
    ]
X = np.column_stack((random.normal(size=20_000), random.integers(2, size=20_000) * SECRET))
optimize.robust_fit(X, X @ [1, 2], max_iter=1, engine="spark", progress=look)
distributed.MOST_COLLECTED_EDGES = 10
spark = session()
pq.write_table(pa.table([*a.nonzero(), a.data], ["src", "dst", "weight"]), folder / "a.parquet")
edges = spark.read.parquet(str(folder / "a.parquet"))
held = gm.distance(
    edges, edges.where("src > 0"), support="degree", weight=True, max_iter=1, engine="spark", progress=look
)
look()
outcomes["held"], outcomes["written"] = [held._is_distributed, held.layout], sorted(written)
outcomes["settings"] = dict(spark.sparkContext.getConf().getAll())
outcomes["heap"] = spark.sparkContext._jvm.Runtime.getRuntime().maxMemory()

spark.stop()
result.save(folder / "saved")
outcomes["saved"] = abs(gm.load(folder / "saved").soft_matching() - result.soft_matching()).max()
try:
    held.save(folder / "held")
except gm.EngineError as error:
    outcomes["refusal"] = str(error)
sys.stdout.write(json.dumps(outcomes) + "\n")
