"""RDF as N-Triples or N-Quads, by the W3C's recommendations of those names (RDF 1.1).

A triple between two resources is an arc with its relation. One with a literal is an attribute of its subject.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np

from ...core.counting import counted
from ...core.notes import Note
from ..listing import RELATION, Listing
from ..sources.source import Source

_IRI, _BLANK = r"<[^<>\x00-\x1f]*+>", r"_:[^\s<\"]*[^\s<\".]"
_LITERAL = rf'"((?:[^"\\]++|\\.)*+)"(?:@[A-Za-z][A-Za-z0-9-]*+|\^\^{_IRI})?'
# A quad's last term names the graph that it is in, which is not kept.
STATEMENT = (
    rf"({_IRI}|{_BLANK})[ \t]*({_IRI})[ \t]*(?:({_IRI}|{_BLANK})|{_LITERAL})[ \t]*(?:(?:{_IRI}|{_BLANK})[ \t]*)?\."
)
_LINE = re.compile(rf"\s*(?:{STATEMENT})?\s*(?:#.*)?")
_ESCAPE = re.compile(r"\\(?:u([0-9A-Fa-f]{4})|U(000[0-9A-Fa-f]{5}|0010[0-9A-Fa-f]{4})|([tbnrf\"'\\]))")
_ESCAPED = dict(zip("tbnrf", "\t\b\n\r\f", strict=True))


def _character(escape: re.Match[str]) -> str:
    return _ESCAPED.get(escape[3], escape[3]) if escape[3] else chr(int(escape[1] or escape[2], 16))


def _unescaped(text: str) -> str:
    """Some writers spell one character as two UTF-16 escapes."""
    if "\\" not in text:
        return text
    return _ESCAPE.sub(_character, text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _name(term: str) -> str:
    return _unescaped(term[1:-1]) if term[0] == "<" else term


def _last_part(iri: str) -> str:
    return unquote(re.split("[/#]", iri.rstrip("/#"))[-1])


def _attributes(literals: dict[str, dict[int, dict[str, None]]], names: list[str]) -> dict[str, Sequence[Any]]:
    """Each goes by the last part of its predicate, unless two share that. Several values are joined."""
    short = {predicate: _last_part(predicate) for predicate in literals}
    uses = Counter(short.values())
    attributes: dict[str, Sequence[Any]] = {
        short[predicate] if uses[short[predicate]] == 1 else predicate: _Sparse(values, len(names))
        for predicate, values in literals.items()
    }
    return {"name": ["" if name.startswith("_:") else _last_part(name) for name in names]} | attributes


class _Sparse(Sequence[str]):
    """A knowledge graph has thousands of attributes, each for a few nodes. The others' values are empty."""

    def __init__(self, values: dict[int, dict[str, None]], nodes: int) -> None:
        self._values, self._nodes = values, range(nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[node] for node in self._nodes[place]]
        return "; ".join(self._values.get(self._nodes[place], ()))


def read_ntriples(source: Source, text: str) -> Listing:
    nodes: dict[str, int] = {}
    ends: list[int] = []
    relations: list[str] = []
    literals: dict[str, dict[int, dict[str, None]]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if (found := _LINE.fullmatch(line)) is None:
            raise source.error(
                f"expected a subject, a predicate, an object and a full stop (Turtle is not read): {line[:80]!r}",
                number,
            )
        if found[1] is None:
            continue
        subject, predicate = nodes.setdefault(_name(found[1]), len(nodes)), _name(found[2])
        if found[3] is None:
            literals.setdefault(predicate, {}).setdefault(subject, {})[_unescaped(found[4])] = None
        else:
            ends += subject, nodes.setdefault(_name(found[3]), len(nodes))
            relations.append(predicate)
    attributes = _attributes(literals, names := list(nodes))
    if literals:
        source.notes.append(
            Note("literals", f"triples with literals were read as {counted(len(literals), 'node attribute')}")
        )
    sources, targets = np.array(ends, np.int32).reshape(-1, 2).T
    return Listing(
        names, sources, targets, True, labels={RELATION: lambda: relations}, attributes=attributes, relation=RELATION
    )
