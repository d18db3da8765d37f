"""RDKit's molecules and SMILES strings: alone, in lists, dicts and Series, and in a column of a table."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from ...graph.graph import Graph
from ...graph.names import as_text
from ...runtime.errors import InputError
from ...runtime.notes import Note
from ...runtime.uris import is_smiles, is_uri
from ..building import to_graph
from ..formats.molecules import name_column, parse_molecule, parse_molecules, rdkit, rdkit_molecule, smiles_column
from ..parsed import ParsedGraph, ReadRequest
from ..source import InputSource
from .convert import arrow_table_of, is_pandas

_SNIFFED_ROWS = 100
# Those of CXSMILES, which stand before a name.
_FIELDS = re.compile(r"^\|.*?\|")


def is_molecule(value: Any) -> bool:
    """Return whether this is a SMILES string or an RDKit molecule, without importing RDKit."""
    chem = sys.modules.get("rdkit.Chem")
    return is_smiles(value) or (chem is not None and isinstance(value, chem.Mol))


def has_conditions(molecule: Any) -> bool:
    """Return whether an RDKit molecule is a query, as those from SMARTS are."""
    return any(part.HasQuery() for part in (*molecule.GetAtoms(), *molecule.GetBonds()))


def sanitized(molecule: Any) -> Any:
    """Return a copy whose rings are aromatic as RDKit's readers make them, if RDKit accepts the molecule."""
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        is_refused = Chem.SanitizeMol(copy := Chem.Mol(molecule), catchErrors=True)
    return molecule if is_refused else copy


def molecule_or_reason(value: Any, source: InputSource) -> Any:
    """Return a value as an RDKit molecule, or the reason as text. RDKit's own readers give None on failure."""
    chem = rdkit(source)
    if isinstance(value, chem.Mol):
        return sanitized(value)
    return rdkit_molecule(chem.MolFromSmiles, value.strip()) if isinstance(value, str) else f"it is {value!r:.40}"


def smiles_of(value: Any) -> Any:
    """Return an RDKit molecule as SMILES, and any other value as it is."""
    chem = sys.modules.get("rdkit.Chem")
    return chem.MolToSmiles(value) if chem is not None and isinstance(value, chem.Mol) else value


def _title(value: Any) -> str:
    """Return a molecule's name. A SMILES string without one is its own name."""
    if isinstance(value, str):
        return _FIELDS.sub("", [*value.split(None, 1), "", ""][1]).strip() or value.strip()
    return str(value.GetProp("_Name")).strip() if hasattr(value, "HasProp") and value.HasProp("_Name") else ""


def molecule_graph(value: Any, role: str, request: ReadRequest) -> Graph:
    """Convert one SMILES string or RDKit molecule to a Graph, whose nodes are RDKit's atom indices."""
    source = InputSource(_title(value) or role, [], "")
    try:
        molecule = molecule_or_reason(value, source)
    except InputError:
        molecule = "RDKit is not installed (pip install rdkit)"
    if isinstance(molecule, str):
        raise source.error(f"no such file; and as SMILES it cannot be read: {molecule}")
    if not isinstance(value, str) and has_conditions(value):
        raise source.error("this is a query, as from SMARTS, which can only be the pattern of find or containing")
    if isinstance(value, str):
        source.notes.append(Note("smiles", "there is no such file, so it was read as SMILES"))
    return to_graph(parse_molecule(molecule, ""), request, source, "rdkit")


def _index_names(frame: Any) -> list[Any] | None:
    """Return a pandas index as names, or None if it is an unnamed index of integers."""
    return None if frame.index.name is None and frame.index.dtype.kind in "iu" else list(frame.index)


def _are_mostly_molecules(cells: list[Any]) -> bool:
    """Return whether most cells are molecules. A letter or two, such as N or CC, is more likely a code."""
    return 2 * sum(is_molecule(cell) and not (isinstance(cell, str) and len(cell) < 3) for cell in cells) > len(cells)


def column_of_molecules(table: Any, by_content: bool = False) -> tuple[Sequence[Any], Sequence[Any] | None] | None:
    """Return the molecules in a pandas frame or an Arrow table, and their names or None. None if it has none.

    The column is found by its name. With `by_content`, for a table that cannot be one of edges, its cells count too.
    """
    is_from_pandas = is_pandas(table)
    column_names = list(map(str, table.columns if is_from_pandas else table.column_names))

    def cells(k: int, rows: int | None = None) -> list[Any]:
        return list(table.iloc[:rows, k]) if is_from_pandas else list(table.column(k)[:rows].to_pylist())

    column = column_names.index("ROMol") if "ROMol" in column_names else smiles_column(column_names)
    if column is None and by_content:
        columns = [k for k in range(len(column_names)) if _are_mostly_molecules(cells(k, _SNIFFED_ROWS))]
        column = columns[0] if len(columns) == 1 else None
    if column is None:
        return None
    named = name_column(column_names)
    return cells(column), cells(named) if named is not None else _index_names(table) if is_from_pandas else None


def molecules_in(given: Any) -> tuple[Sequence[Any], Sequence[Any] | None] | None:
    """Return the molecules in a table, Series, dict or list, and their names or None. None if it has other things."""
    if (table := given if is_pandas(given) and given.ndim == 2 else arrow_table_of(given)) is not None:
        return column_of_molecules(table, by_content=True)
    if is_pandas(given):
        values, names = list(given), _index_names(given)
    else:
        values, names = (list(given.values()), list(given)) if isinstance(given, Mapping) else (given, None)
    unlike = [value for value in values if not is_molecule(value) and not (value is None or isinstance(value, float))]
    are_bad_smiles = all(isinstance(value, str) and not _is_location(value) for value in unlike)
    return (values, names) if len(unlike) * 2 <= sum(map(is_molecule, values)) > 0 and are_bad_smiles else None


def _is_location(text: str) -> bool:
    """Return whether a text is a URI or an existing path."""
    return is_uri(text) or os.path.exists(os.path.expanduser(text))


def parse_molecule_values(values: Sequence[Any], names: Sequence[Any] | None, source: InputSource) -> list[ParsedGraph]:
    """Parse SMILES strings and RDKit molecules. Without `names`, each has its own."""
    titles = list(map(_title, values) if names is None else map(as_text, names))
    return parse_molecules((molecule_or_reason(value, source) for value in values), titles, source)
