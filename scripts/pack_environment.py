"""python scripts/pack_environment.py FILE.tar.gz: this package and its dependencies, as a virtual environment.

As with venv-pack, the interpreter is a link to this machine's. PySpark is left out, since executors have their Spark's.
"""

import re
import sys
import sysconfig
import tarfile
import tempfile
import venv
from importlib import metadata
from pathlib import Path

import graphmatch_spark


def needed_by(name: str, found: dict[str, metadata.Distribution]) -> dict[str, metadata.Distribution]:
    for requirement in metadata.requires(name) or ():
        other = re.split(r"[^\w.-]", requirement)[0].lower()
        is_installed = any(metadata.distributions(name=other))
        if "extra" not in requirement.partition(";")[2] and is_installed and other not in (*found, "pyspark"):
            found[other] = metadata.distribution(other)
            needed_by(other, found)
    return found


def pack(target: str) -> None:
    site = Path(sysconfig.get_path("purelib", "venv", {"base": "."}))
    # Spark unpacks a plain tar in Java, which refuses the link to the interpreter.
    with tempfile.TemporaryDirectory() as folder, tarfile.open(target, "w:gz", compresslevel=0) as archive:
        venv.create(folder, symlinks=True)
        for entry in Path(folder).iterdir():
            archive.add(entry, entry.name)
        archive.add(graphmatch_spark.__path__[0], site / "graphmatch_spark")
        for distribution in needed_by("graphmatch-spark", {}).values():
            for file in distribution.files or ():
                if file.parts[0] != ".." and file.locate().exists():
                    archive.add(file.locate(), site / file)


if __name__ == "__main__":
    pack(sys.argv[1])
