"""Write docs/reference.md again, from the docstrings of the public interface."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import graphmatch_spark
from graphmatch_spark import optimize
from graphmatch_spark.results.result import Result
from graphmatch_spark.torch import distance_loss

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"
_OPENING = """# API reference

`scripts/write_reference.py` makes this page from the docstrings, which `help(gm.match)` shows too. `gm` stands for
`graphmatch_spark`, and `optimize` for `graphmatch_spark.optimize`.
"""


def _entries(body: str) -> Iterator[str]:
    """Of a section in NumPy's style: a name and perhaps a type, and then indented lines."""
    for head, *lines in map(str.splitlines, re.split(r"\n(?=\S)", body)):
        names, _, kind = head.partition(" : ")
        words = " ".join(line.strip() for line in lines)
        yield f"- `{names}`" + f" ({kind})" * bool(kind) + f": {words}" * bool(words)


def _paragraph(text: str) -> str:
    """A list of fields, with a name and a colon at the start of each, becomes a list."""
    if not re.match(r"[\w, ]+: ", text) or not text[0].islower():
        return text
    return "\n".join(f"- {' '.join(entry.split())}" for entry in re.split(r"\n(?=\S)", text))


def _markdown(docstring: str) -> str:
    opening, *sections = re.split(r"(?m)^(\w+)\n-+\n", docstring)
    parts = list(map(_paragraph, opening.strip().split("\n\n")))
    for title, body in zip(sections[::2], map(str.strip, sections[1::2]), strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body}\n```")
        else:
            parts += [f"**{title}**", body if title == "References" else "\n".join(_entries(body))]
    return "\n\n".join(parts)


def _call(name: str, function: Any) -> str:
    parameters = [own for own in inspect.signature(function).parameters.values() if own.name not in ("self", "cls")]
    plain = inspect.Signature([own.replace(annotation=inspect.Parameter.empty) for own in parameters])
    return f"`{name}{plain}`"


def _members(kind: type, but: tuple[type, ...]) -> Iterator[str]:
    ours = [base for base in kind.__mro__ if base.__module__.startswith("graphmatch_spark") and base not in but]
    for name in sorted({name for base in ours for name in vars(base) if not name.startswith("_")}):
        member = inspect.getattr_static(kind, name)
        function = getattr(member, "__func__", member)
        if (isinstance(member, property) or inspect.isfunction(function)) and function.__doc__:
            head = f"`{name}`" if isinstance(member, property) else _call(name, function)
            yield f"{head}: {_markdown(inspect.cleandoc(function.__doc__))}"


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    text = inspect.cleandoc(thing.__doc__)
    if inspect.isfunction(thing) or "\nParameters\n" in text:
        yield _call(name, thing)
    yield _markdown(text)
    if inspect.isclass(thing):
        fields = getattr(thing, "_fields", getattr(thing, "__dataclass_fields__", getattr(thing, "__members__", ())))
        if public := [f"`{field}`" for field in fields if not field.startswith("_")]:
            yield f"It has {', '.join(public)}."
        yield from _members(thing, but=(Result,))


def _module(prefix: str, module: ModuleType, also: str) -> Iterator[str]:
    names = sorted([*module.__all__, also], key=lambda name: (not name.islower(), name))
    yield f"## {module.__name__}"
    yield ", ".join(f"[{name}](#{prefix}{name.lower()})" for name in names)
    for name in names:
        yield from _entry(f"{prefix}.{name}", getattr(module, name))


def page() -> str:
    parts = [_OPENING.strip(), *_module("gm", graphmatch_spark, "GraphDistances")]
    parts += [*_module("optimize", optimize, "RobustRegressor"), "## graphmatch_spark.torch"]
    parts += [*_entry("distance_loss", distance_loss), "## What every result has", *_members(Result, ())]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
