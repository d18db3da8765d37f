"""`changes`, on series with planted events."""

import datetime
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphmatch_spark as gm
from graphmatch_spark.io import keyed_tables
from graphmatch_spark.runtime.options import ReadOptions
from graphmatch_spark.temporal.deviations import Past
from graphmatch_spark.temporal.node_scores import notable_nodes
from scripts.benchmarks.changes import EVENTS, planted

NETWORK = np.array(nx.powerlaw_cluster_graph(200, 8, 0.3, seed=0).edges), 0.7
SCAN = planted(*NETWORK, "scan", 0)


@pytest.mark.lowest
@pytest.mark.parametrize("lasts", [False, True])
@pytest.mark.parametrize("event", EVENTS)
def test_an_event_is_the_only_alarm_and_is_explained(event, lasts):
    series = planted(*NETWORK, event, 1 + lasts, lasts)
    found = gm.changes(series.table, by="day")
    row = found.to_frame().iloc[series.day]
    assert (found.unusual, row.kind) == ([series.day], "lasting" if lasts or event == "renaming" else "brief")
    assert set(found.to_frame("nodes").node[: min(len(series.nodes), 5)]) <= series.nodes
    edges = found.to_frame("edges")[:10]
    assert (edges.source.isin(series.nodes) | edges.target.isin(series.nodes)).all()
    assert dict(found.to_frame("renamed")[["old", "new"]].values.tolist()) == series.renamed
    assert (row.remaining < 1) == (event == "renaming")


def test_swings_in_volume_are_no_alarms():
    quiet = [gm.changes(planted(*NETWORK, None, seed).table, by="day").scores[1:] for seed in range(20)]
    assert np.mean(np.array(quiet) > 1) <= 0.01
    random, edges = np.random.default_rng(0), NETWORK[0]
    days = [edges[random.random(len(edges)) < (0.3 if day == 15 else 0.97)].tolist() for day in range(20)]
    assert gm.changes(list(map(nx.Graph, days))).unusual == []


def test_a_renaming_does_not_hide_another_event():
    series = planted(*NETWORK, "renaming", 3)
    table = pd.concat([series.table, pd.DataFrame({"day": series.day, "src": 199, "dst": range(100, 160)})])
    found = gm.changes(table, by="day")
    assert found.to_frame().remaining[series.day] > 1
    assert 199 not in set(found.to_frame("renamed").new) != set()


def test_weights_and_direction_count():
    table = planted(*NETWORK, None, 0).table.assign(weight=np.random.default_rng(0).integers(1, 4))
    is_hit = (table.day == 15) & (table.src == 8)
    heavy = table.assign(weight=table.weight * np.where(is_hit, 30, 1) * np.where(table.day == 20, 5, 1))
    turned = table.assign(src=table.src.where(~is_hit, table.dst), dst=table.dst.where(~is_hit, table.src))
    for changed, sees, misses in ((heavy, {}, {"weight": False}), (turned, {"directed": True}, {})):
        found = gm.changes(changed, by="day", **sees)
        assert (found.unusual, found.to_frame("nodes").node[0], gm.changes(changed, by="day", **misses).unusual) == (
            [15],
            8,
            [],
        )


def test_every_form_of_input_gives_the_same_scores(tmp_path, cli):
    table, expected = SCAN.table, gm.changes(SCAN.table, by="day").scores
    graphs = {f"day{day}": nx.from_pandas_edgelist(own, "src", "dst") for day, own in table.groupby("day")}
    (tmp_path / "days").mkdir()
    for day, own in table.groupby("day"):
        own[["src", "dst"]].to_csv(tmp_path / f"days/day{day}.csv", index=False)
    times = pd.Timestamp("2024-02-20") + pd.to_timedelta(table.day * 24 + table.src % 24, "h")
    table.assign(day=times).to_csv(tmp_path / "times.csv", index=False)
    for given, options in (
        (graphs, {}),
        (list(graphs.values()), {}),
        (tmp_path / "days", {}),
        (table.sample(frac=1, random_state=0).assign(day=lambda own: "day" + own.day.astype(str)), {"by": "day"}),
        (table.assign(day=times), {"by": "day", "every": datetime.timedelta(days=1)}),
        (table.assign(day=times.dt.tz_localize("Asia/Tokyo")), {"by": "day", "every": "1D"}),
        (table.assign(day=1_728_000_000 + 86_400 * table.day + table.src), {"by": "day", "every": "24h"}),
        (table.assign(day=table.day * 10 + table.src % 10), {"by": "day", "every": 10}),
    ):
        np.testing.assert_allclose(gm.changes(given, **options).scores, expected, atol=1e-9)
    status, shown, _ = cli(
        "changes", tmp_path / "times.csv", "--by", "day", "--every", "1D", "--json", "--out", tmp_path / "out"
    )
    assert (status, json.loads(shown)["unusual"]) == (
        0,
        [str(pd.Timestamp("2024-02-20") + pd.Timedelta(days=SCAN.day))],
    )
    np.testing.assert_allclose(gm.load(tmp_path / "out").scores, expected, atol=1e-9)


def test_the_nodes_deviations_are_those_of_dense_tables():
    random, nodes, count = np.random.default_rng(0), 30, 14
    whole = random.poisson(3, (nodes, count)) ** 2.0 * (
        random.random((nodes, count)) < np.linspace(0.1, 1, nodes)[:, None]
    )
    new, usual, fresh = (
        whole * random.random(whole.shape),
        ~np.isin(range(count), (4, 11)),
        np.isin(range(count), (0, 8)),
    )
    past, volumes = Past.of(usual, fresh, 3), random.uniform(50, 100, count)
    members = np.array([np.isin(range(count), past.members(time)) for time in range(count)]).T
    shares = np.append(0, volumes[1:] / (volumes @ members)[1:])
    wanted, wanted_new = whole @ members * shares, np.where(fresh, whole, new) @ members * shares
    counts = (whole + wanted > 0) & (shares > 0)
    elsewhere = np.array([[s < t or (s > t and past.starts[s] > t) for t in range(count)] for s in range(count)])
    elsewhere, swings, scores = (
        elsewhere * usual[:, None] * 1.0,
        abs(np.log((shares * members.sum(0)).clip(1e-9))).clip(max=1),
        [],
    )
    for found, mean, side in ((whole, wanted, 0), (new, wanted_new, 1), (whole - new, wanted - wanted_new, -1)):
        residuals = 2 * (np.sqrt(found + 0.375) - np.sqrt(mean.clip(0) + 0.375)) / np.sqrt(1 + shares) * counts
        squares = (2 * (side * residuals).clip(0) ** 2 if side else residuals**2).clip(max=16)
        scores.append(
            residuals / np.sqrt(((4 + squares @ elsewhere) / (4 + counts @ elsewhere)).clip(0.4) + 0.6 * swings)
        )
    gains, losses = np.maximum(scores[0], scores[1]), -np.minimum(scores[0], scores[2])
    cells, notable = whole.nonzero(), (np.maximum(gains, losses) >= 2.5).nonzero()
    bounds = cells[0].searchsorted(np.arange(nodes + 1))
    found = notable_nodes(bounds, cells[1].copy(), whole[cells], new[cells], past.schedule(fresh, volumes))
    assert len(found) > 5
    np.testing.assert_allclose(found, np.column_stack((*notable, gains[notable], losses[notable])))


def test_renamings_among_thousands_of_nodes():
    network = np.array(nx.random_regular_graph(40, 4000, seed=0).edges), 0.8
    series = planted(*network, "renaming", 0)
    found = gm.changes(series.table, by="day").to_frame("renamed")
    assert dict(found[["old", "new"]].values.tolist()) == series.renamed


@pytest.mark.parametrize(
    "tail",
    [
        "",
        "29,007,8\n",
        "29,0x7,8\n",
        "29,-7,8",
        "29,7,8",
        "29,7,80000000000\n",
        "# a remark\n",
        "29, 7 ,8\n",
        '29,"7",8\n',
        "day,src,dst\n29,7,8\n",
    ],
)
def test_a_long_file_is_read_like_a_short_one(tail, tmp_path, monkeypatch):
    (file := tmp_path / "days.csv").write_text(SCAN.table.to_csv(index=False) + tail)
    expected = gm.changes(file, by="day").to_frame()
    rows = keyed_tables.open_table(file, "day", "the table", ReadOptions()).table.to_pylist()
    monkeypatch.setattr(keyed_tables, "_LONG_BYTES", 20_000)
    monkeypatch.setattr(keyed_tables, "_HEAD_BYTES", 10_000)
    pd.testing.assert_frame_equal(gm.changes(file, by="day").to_frame(), expected)
    table = keyed_tables.open_table(file, "day", "the table", ReadOptions(), takes_counts=True).table
    assert [{name: str(cell) for name, cell in row.items()} for row in table.to_pylist()] == rows


@pytest.mark.parametrize("every", [None, "1D"])
@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%Y/%m/%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"]
)
def test_dates_as_people_write_them_give_the_same_scores(form, every):
    days = pd.Timestamp("2023-12-20") + pd.to_timedelta(SCAN.table.day, "D")
    found = gm.changes(SCAN.table.assign(day=days.dt.strftime(form)), by="day", every=every)
    assert np.array_equal(found.scores, gm.changes(SCAN.table, by="day").scores)


def test_months_by_name_are_in_the_order_of_the_calendar():
    months = pd.date_range("2021-01-01", periods=30, freq="MS")
    table = SCAN.table.assign(day=months.strftime("%b %Y")[SCAN.table.day])
    assert list(gm.changes(table, by="day").to_frame().snapshot) == list(months.strftime("%b %Y"))
    assert list(gm.changes(table, by="day", every="1M").to_frame().snapshot) == list(months)


def test_periods_follow_the_calendar_and_may_be_empty():
    table = SCAN.table[SCAN.table.day != 3].assign(
        day=lambda own: pd.Timestamp("2024-01-03") + pd.to_timedelta(own.day, "D")
    )
    daily = gm.changes(table, by="day", every="1D")
    assert (len(daily.scores), daily.to_frame().edges[3], len(daily.unusual), daily.notes[-1].code) == (
        30,
        0,
        1,
        "empty_snapshots",
    )
    for every, second in (("1W", "2024-01-08"), ("1M", "2024-02-01")):
        assert gm.changes(table, by="day", every=every).to_frame().snapshot[1] == pd.Timestamp(second)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (SCAN.table, {}, "by="),
        (SCAN.table, {"by": "day", "every": "1D"}, "give every as a number"),
        (SCAN.table, {"by": "day", "every": "5m"}, "every must be"),
        (SCAN.table.assign(day=1), {"by": "day"}, "two snapshots"),
        (SCAN.table.assign(day=SCAN.table.index), {"by": "day"}, "take longer ones"),
        (SCAN.table.assign(day=SCAN.table.day.astype(str) + "/01/24"), {"by": "day"}, "order of dates"),
        (SCAN.table.assign(day="Mar-" + SCAN.table.day.astype(str)), {"by": "day"}, "order of dates"),
        (SCAN.table.assign(day=(SCAN.table.day % 12 + 1).astype(str) + "/01/2024"), {"by": "day"}, "month first"),
        (SCAN.table.assign(day=np.where(SCAN.table.day < 9, "Monday", "Friday")), {"by": "day"}, "order of snapshots"),
        (SCAN.table.assign(day=SCAN.table.day * 10**6), {"by": "day", "every": 1}, "limit is 100,000"),
    ],
)
def test_faults_are_named(table, options, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.changes(table, **options)


@pytest.mark.parametrize("task", [gm.distance, gm.match])
def test_shared_names_get_a_note_that_points_here(task):
    families = nx.florentine_families_graph()
    for a, b, has_note in (
        (families, families, True),
        (nx.path_graph(15), nx.cycle_graph(15), False),
        (families, nx.path_graph(15), False),
    ):
        assert ("shared_names" in [note.code for note in task(a, b).notes]) == has_note
