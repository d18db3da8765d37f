"""The pages for a distance matrix and for a search."""

from typing import Any

import numpy as np

from ...core.storage.folder import Folder
from ...results import markup, plots
from ...results.csv_files import read_csv, read_matrix
from ...results.ordering import cluster_order, plane_map
from ...results.wording import interval, number


def pairwise_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    names, square = record["names"], not record["other_names"]
    columns = record["other_names"] or names
    matrix = read_matrix(folder, "distances.csv", names, columns)
    if not np.isfinite(matrix).all():
        return "The run was interrupted before every pair was solved; --resume finishes it.", []
    if not record["pairs"]:
        return "The collection holds one graph, so there is nothing to compare.", []
    between = np.where(np.eye(len(names), dtype=bool), np.nan, matrix) if square else matrix
    near, far = (np.unravel_index(pick(between), matrix.shape) for pick in (np.nanargmin, np.nanargmax))
    answer = (
        f"Of {record['pairs']:,} pairs of graphs, the closest are {names[near[0]]} and {columns[near[1]]} "
        f"({matrix[near]:.4g}) and the farthest {names[far[0]]} and {columns[far[1]]} ({matrix[far]:.4g})."
    )
    widest = (matrix - read_matrix(folder, "lower_bounds.csv", names, columns)).max()
    parts = [
        markup.paragraph(
            f"No distance is more than {widest:.2g} above its optimum. The run took {record['seconds']:.1f} s."
        )
    ]
    rows = cluster_order(matrix, square)
    across = rows if square else cluster_order(matrix.T, square)
    picture = plots.distance_matrix(
        matrix[np.ix_(rows, across)], [names[k] for k in rows], [columns[k] for k in across]
    )
    parts.append(
        markup.figure(
            "The distances",
            "Graphs are ordered by average-linkage clustering, so groups show as dark squares.",
            picture,
        )
    )
    if square:
        caption = (
            "Classical multidimensional scaling: nearby points are similar graphs, as far as two dimensions allow."
        )
        parts.append(markup.figure("A map", caption, plots.point_map(plane_map(matrix), names, record["classes"])))
    if record["unconverged"]:
        parts += [
            markup.heading("Pairs that missed the tolerance"),
            markup.table(("graph", "graph"), record["unconverged"][:200]),
        ]
    return answer, parts


def nearest_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    found = record["neighbours"]
    others = [one for one in found if one["name"] != record["query"]]
    answer = f"The search found only {record['query']} itself: ask for more graphs with -k."
    if not found:
        answer = f"No graph is within {record['options']['within']} of {record['query']}."
    if others:
        name, distance = others[0]["name"], number(others[0]["distance"])
        answer = f"The graph nearest to {record['query']} is {name}, at distance {distance}."
    rows = [
        (
            one["name"] + ("" if one in others else " (the query)"),
            number(one["distance"]),
            interval(one["lower_bound"], one["distance"]),
        )
        for one in found
    ]
    return answer, [markup.table(("graph", "distance", "interval"), rows)]


def embedding_page(folder: Folder, record: dict[str, Any]) -> tuple[str, list[str]]:
    rows = read_csv(folder, "coordinates.csv")[1:]
    points, names = np.array([[*row[2:4], 0][:2] for row in rows], float), [row[0] for row in rows]
    answer = f"A map of {len(rows):,} graphs, from their distances to {len(record['landmarks']):,} landmarks."
    error = "Every pair was used, so none was left to measure the error on."
    if record["error"] is not None:
        error = (
            f"On {record['sampled_pairs']:,} pairs that were not used, its distances are off by {record['error']:.1%}."
        )
    caption = f"The first two of {record['dimensions']} dimensions. Landmarks are ringed."
    picture = plots.point_map(points, names, record["classes"], record["landmarks"])
    return answer, [
        markup.paragraph(f"The coordinates are not certified. {error}"),
        markup.figure("The map", caption, picture),
    ]
