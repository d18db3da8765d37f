"""SDF and SMILES, read by RDKit if it is installed. Atoms are labelled by element and bonds by type."""

import io
import re
from typing import Any

import numpy as np

from ...core.notes import as_note
from ..listing import Listing, numbered_names
from ..sources.archives import library_reading
from ..sources.source import Source
from ..tables.headers import JUDGED_COLUMNS, Headed
from ..tables.titles import paired_titles, titles_a_key, words_of

_SMILES = re.compile(
    r"(?:\[[^\[\]\s]+\]|Cl|Br|[BCNOPSFIbcnops])(?:\[[^\[\]\s]+\]|Cl|Br|[BCNOPSFIbcnops0-9()=#$:/\\.%-])*+"
)


def _rdkit(source: Source) -> Any:
    try:
        from rdkit import Chem, rdBase
    except ImportError:
        raise source.error(
            "this is a collection of molecules, which needs RDKit: pip install rdkit (the extra 'chem')"
        ) from None
    return Chem, rdBase.BlockLogs


def _listing(molecule: Any, title: str) -> Listing:
    bonds = list(molecule.GetBonds())
    ends = np.array([(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in bonds], np.int32).reshape(-1, 2)
    found = Listing(numbered_names(molecule.GetNumAtoms(), 1), ends[:, 0], ends[:, 1], False, title=title)
    found.attributes["label"] = [atom.GetSymbol() for atom in molecule.GetAtoms()]
    found.edge_attributes["label"] = [bond.GetBondType().name.lower() for bond in bonds]
    found.values["weight"] = lambda: np.array([bond.GetBondTypeAsDouble() for bond in bonds])
    return found


def read_sdf(source: Source, text: str) -> list[Listing]:
    chem, quiet = _rdkit(source)
    with quiet(), library_reading(source.name, "SDF"):
        molecules = list(chem.ForwardSDMolSupplier(io.BytesIO((text.rstrip() + "\n").encode())))
        for number, molecule in enumerate(molecules, 1):
            if molecule is None:
                raise source.error(f"RDKit cannot read molecule {number}")
        return [_listing(molecule, molecule.GetProp("_Name").strip()) for molecule in molecules]


def _smiles_column(headed: Headed) -> int | None:
    return next((k for k, title in enumerate(headed.titles) if "smiles" in "".join(words_of(title))), None)


def smiles_evidence(headed: Headed) -> float:
    """Two columns of molecules, or titled ends beside them, are a network between molecules."""
    columns = headed.columns
    if headed.body.source.suffix in (".smi", ".smiles"):
        return 12
    if _smiles_column(headed) is not None:
        return -np.inf if paired_titles(headed.titles) else 12
    spelled = [bool(columns[k].glance) and all(map(_SMILES.fullmatch, columns[k].glance)) for k in (0, 1)]
    has_bonds = any(re.search(r"[=(]|c1", name) for name in columns[0].glance)
    return 6 if spelled == [True, False] and has_bonds else -np.inf


def read_smiles(headed: Headed) -> list[Listing]:
    table, titles = headed.body, headed.titles
    chem, quiet = _rdkit(table.source)
    column = _smiles_column(headed) or 0
    table.source.notes += [] if titles else [note for note in headed.notes if as_note(note).code == "header"]
    named = (k for k, title in enumerate(titles[: 4 * JUDGED_COLUMNS]) if titles_a_key("".join(words_of(title)[-1:])))
    names = table.column(next(named, table.width if titles else 1)).tolist()
    with quiet(), library_reading(table.source.name, "SMILES"):
        molecules = [chem.MolFromSmiles(text) if text else None for text in table.column(column).tolist()]
    table.refuse(np.array([molecule is None for molecule in molecules]), "RDKit cannot read this molecule")
    return [_listing(molecule, name) for molecule, name in zip(molecules, names, strict=True)]
