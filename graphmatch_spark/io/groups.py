"""Reading a collection together with the group of each graph."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..graph.graph import Collection
from ..graph.names import as_text
from ..runtime.errors import InputError, listing
from ..runtime.notes import counted
from ..runtime.options import TableOptions
from ..runtime.uris import is_uri
from .loading import is_one_table
from .objects.convert import is_pandas


def _by_name(groups: Mapping[Any, Any], cohort: Collection) -> list[Any]:
    """Return each graph's group from a dict by name. A file's name may lack its extension."""
    known = {as_text(name): group for name, group in groups.items()}
    return [known.get(name, known.get(name.partition(".")[0])) for name in cohort.names]


def _of_table(given: Any, cohort: Collection) -> list[Any]:
    """Return each graph's group from a table: of names and groups, or of groups alone in the graphs' order."""
    from .keyed_tables import small_table

    header, columns = small_table(given, "the groups")
    if len(columns) == 1:
        has_title = not header and len(columns[0]) == len(cohort) + 1
        return columns[0][has_title:]
    found = [sum(group is not None for group in _by_name(dict.fromkeys(own, True), cohort)) for own in columns]
    names = int(np.argmax(found))
    others = [k for k in range(len(columns)) if k != names]
    titles = header or [as_text(own[0]) for own in columns]
    if len(others := [k for k in others if titles[k].lower() in ("group", "groups", "class")] or others) > 1:
        raise InputError(f"the groups could be in any of {listing(titles[k] for k in others)}: name that column group")
    pairs = set(zip(map(as_text, columns[names]), columns[others[0]], strict=True))
    if len(dict(pairs)) < len(pairs):
        raise InputError("the table of groups puts a graph in two groups")
    return _by_name(dict(pairs), cohort)


def _listed(groups: Any, cohort: Collection) -> list[Any]:
    """Return each graph's group, with None where there is none."""
    if is_pandas(groups) and groups.ndim == 1:
        named = _by_name(groups.to_dict(), cohort)
        counts_rows = groups.index.tolist() == list(range(len(cohort)))
        return groups.tolist() if counts_rows and None in named else named
    if isinstance(groups, Mapping):
        return _by_name(groups, cohort)
    return _of_table(groups, cohort) if is_one_table(groups) else list(groups)


def load_with_groups(
    load: Callable[[TableOptions], Collection], graphs: Any, table: TableOptions, groups: Any
) -> Collection:
    """Load a collection whose `classes` are these groups as text, if any are given.

    They are a list in the graphs' order, a table or a dict by the graphs' names, or a column of the table of `graphs`.
    """
    if groups is None:
        return load(table)
    is_column = isinstance(groups, str) and table.by is not None and is_one_table(graphs)
    if is_column := is_column and not (is_uri(groups) or os.path.exists(groups)):
        table = replace(table, carry=[groups])
    cohort = load(table)
    texts = list(map(as_text, cohort._rows[1].to_pylist() if is_column else _listed(groups, cohort)))
    if len(texts) != len(cohort):
        raise InputError(f"there are {counted(len(cohort), 'graph')}, and groups for {len(texts):,}")
    if lacking := [name for name, text in zip(cohort.names, texts, strict=True) if text in ("", "<NA>")]:
        raise InputError(f"no group is given for {listing(lacking)}")
    return Collection(cohort, texts, cohort._rows)
