"""Answers by the rows' ids."""

import numpy as np
import pandas as pd
import pytest

import graphmatch_spark as gm
from graphmatch_spark import optimize

X = np.random.default_rng(0).normal(size=(60, 3))
TABLE = pd.DataFrame(X, columns=["x", "y", "z"]).assign(key=np.arange(60)[::-1] * 10)


def test_a_pandas_frame_keeps_its_order(tmp_path):
    plain, found = optimize.optimal_design(X, k=4), optimize.optimal_design(TABLE, k=4, id_column="key")
    found.save(tmp_path)
    for result in (found, gm.load(tmp_path)):
        np.testing.assert_array_equal(result.weights, plain.weights)
        assert list(result.ids) == list(TABLE.key)
        assert result.to_frame().to_dict("list") == {
            "key": list(TABLE.key[plain.weights > 0]),
            "weight": list(plain.weights[plain.weights > 0]),
        }
        assert ", ".join(map(str, TABLE.key[plain.rows])) in result._repr_html_()
    assert plain.ids is None


@pytest.mark.parametrize(
    ("table", "title", "message"),
    [
        (X, "key", "X is neither"),
        (TABLE, "kye", "did you mean 'key'"),
        (TABLE.assign(key=TABLE.key // 20), "key", "60 rows have only 30 distinct ids"),
        (TABLE.rename(columns={"key": "weight"}), "weight", "rename that of the ids"),
    ],
)
def test_a_column_that_cannot_name_the_rows(table, title, message):
    with pytest.raises(gm.InputError, match=message):
        optimize.optimal_design(table, id_column=title)


@pytest.mark.spark
@pytest.mark.smoke
def test_a_spark_frame_is_answered_by_its_ids_whatever_its_order(spark, tmp_path):
    rows = [(*row, int(key), f"r{key}") for row, key in zip(X.tolist(), TABLE.key, strict=True)]
    frame = spark.createDataFrame(rows, "x double, y double, z double, key int, name string").repartition(3)
    design = optimize.optimal_design(frame.drop("name"), tol=1e-9, id_column="key").to_spark()
    wanted = optimize.optimal_design(TABLE, tol=1e-9, id_column="key").to_frame()
    assert design.dtypes == [("key", "int"), ("weight", "double")]
    assert dict(design.collect()) == pytest.approx(dict(zip(wanted.key, wanted.weight, strict=True)), abs=1e-6)

    fit = optimize.robust_fit(frame.drop("key"), ["z"], id_column="name", max_iter=3, partitions=2)
    fit.save(tmp_path)
    norms = np.abs(fit.predict(X[:, :2]) - X[:, 2])
    for result in (fit, gm.load(tmp_path)):
        assert dict(result.to_spark().collect()) == pytest.approx(
            dict(zip((row[-1] for row in rows), norms, strict=True))
        )
