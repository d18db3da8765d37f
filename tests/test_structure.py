"""The rules of docs/architecture.md, and the agreement of signatures, docstrings and the table of options."""

import ast
import inspect
import os
import re
import subprocess
import sys
from dataclasses import fields
from graphlib import TopologicalSorter
from importlib.util import find_spec

import pytest

import graphmatch_spark as gm
from graphmatch_spark.commands.registry import COMMANDS
from graphmatch_spark.runtime.options import (
    DistanceOptions,
    EditOptions,
    FindOptions,
    MatchOptions,
    ReadOptions,
    Settings,
)
from tests.helpers import ROOT

PACKAGE = ROOT / "graphmatch_spark"
# Each may import its own files and those of later lines.
LAYERS = [
    ["__main__", "__init__", "torch"],
    ["cli"],
    ["commands"],
    ["api"],
    ["search", "temporal"],
    ["ged"],
    ["alignment"],
    ["subgraph"],
    ["relaxation"],
    ["optimize"],
    ["results"],
    ["migrations"],
    ["io"],
    ["graph"],
    ["engines"],
    ["spark", "jit"],
    ["runtime"],
    ["numerics", "exports", "version"],
]
MODULES = {".".join(file.relative_to(PACKAGE).with_suffix("").parts): file for file in PACKAGE.rglob("*.py")}


def imports_of(module):
    """Ours by their names in MODULES, and others' with a leading "/". Lazy imports and type hints count."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from ("/" + name.name.partition(".")[0] for name in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield "/" + node.module.partition(".")[0]
        elif isinstance(node, ast.ImportFrom):
            base = module.split(".")[: -node.level] + (node.module.split(".") if node.module else [])
            for name in node.names:
                choices = ([*base, name.name], base, [*base, "__init__"])
                yield next(found for found in map(".".join, choices) if found in MODULES)


IMPORTS = {module: set(imports_of(module)) for module in MODULES}


def test_imports_point_one_way_with_no_circles():
    depth = {name: k for k, names in enumerate(LAYERS) for name in names}
    assert {module.partition(".")[0] for module in MODULES} == set(depth)
    for module, imported in IMPORTS.items():
        assert "/graphmatch_spark" not in imported, module
        for target in (target for target in imported if target in MODULES):
            own, other = module.partition(".")[0], target.partition(".")[0]
            assert own == other or depth[own] < depth[other], (module, target)
    TopologicalSorter(IMPORTS).prepare()


@pytest.mark.parametrize(
    ("library", "homes"),
    [
        ("pyspark", ("spark.",)),
        ("matplotlib", ("results.plots",)),
        ("click", ("cli.",)),
        ("torch", ("relaxation.gpu.", "torch")),
        ("triton", ("relaxation.gpu.",)),
    ],
)
def test_heavy_libraries_stay_at_home(library, homes):
    users = [module for module, imported in IMPORTS.items() if f"/{library}" in imported]
    assert users
    assert all(module.startswith(homes) for module in users), users


def test_the_private_names_of_numba_are_in_one_file():
    """Its guide to extensions documents the rest of numba.core that the kernels use."""
    private = re.compile(r"numba\.(core\.|np\.|core import (?!(cgutils|event|types)\b))|\._cache\b")
    users = [module for module, file in MODULES.items() if private.search(file.read_text())]
    assert [module.rpartition(".")[2] for module in users] == ["numba_internals"]


@pytest.mark.parametrize("command", ["distance", "match", "edit", "find", "pairwise", "nearest", "embed"])
def test_a_signature_has_the_options_of_its_command(command):
    function = gm.edit_distance if command == "edit" else getattr(gm, command)
    parameters, own_defaults = inspect.signature(function).parameters, {"p", "tol", "max_iter"}
    offered = {key.argument for key in COMMANDS[command].options}
    for table in (DistanceOptions, Settings, MatchOptions, EditOptions, FindOptions, ReadOptions):
        for field in fields(table):
            if field.metadata and (table is not ReadOptions or field.metadata["recorded"]):
                assert (field.name in parameters) == (field.name in offered), field.name
                if field.name in parameters and not (command in ("match", "embed") and field.name in own_defaults):
                    defaults = field.default, *[None] * (command == "nearest")  # which stands for an index's own
                    assert parameters[field.name].default in defaults, field.name


@pytest.mark.parametrize("name", [name for name in gm.__all__ if name.islower()] + ["GraphDistances", "Index"])
def test_every_parameter_is_documented(name):
    text = inspect.getdoc(getattr(gm, name))
    section = re.search(r"(?s)Parameters\n-+\n(.*?)\n\n", text)[1]
    documented = {word for line in section.splitlines() if line[0] != " " for word in line.split(" :")[0].split(", ")}
    assert documented == set(inspect.signature(getattr(gm, name)).parameters)
    assert "Examples\n---" in text


def test_no_public_name_imports_pyspark():
    program = "import sys; from graphmatch_spark import *; print('pyspark' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


def test_help_is_grouped_and_whole(cli):
    assert "..." not in cli("--help")[1].partition("Commands:")[2]
    shown = cli("match", "--help")[1]
    groups = re.findall(r"(?m)^(\w[\w ]+):$", shown)
    assert groups[:3] == ["Example", "Common", "Node costs"]
    assert len(groups) == 11
    assert shown.index("--seeds") < shown.index("--json") < shown.index("--lambda") < shown.index("--inner-rho")
    assert "DPM is the mean mass" in " ".join(shown.split())


def test_the_further_methods_are_not_loaded_with_the_graphs():
    program = "import sys, graphmatch_spark as gm; gm.distance, gm.match, gm.pairwise; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, text=True, cwd=ROOT
    ).stdout
    assert "graphmatch_spark.api.match.api" in loaded
    assert "graphmatch_spark.optimize" not in loaded


@pytest.mark.skipif(not os.environ.get("CI") or sys.platform != "linux", reason="only CI must have the extra")
def test_the_tests_of_the_gpu_engine_are_not_left_out():
    assert find_spec("torch")
    assert find_spec("triton")
