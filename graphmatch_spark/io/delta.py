"""Delta tables, at their current version: through a running Spark session, or else the `deltalake` package."""

import os
from importlib.util import find_spec
from typing import Any

from ..runtime.errors import InputError
from ..runtime.storage.folder import Folder
from ..runtime.uris import is_smiles, is_uri, local_path, public_uri

_LOG = "_delta_log"


def is_delta_table(given: Any) -> bool:
    if not isinstance(given, str | os.PathLike) or is_smiles(given):
        return False
    if (path := local_path(given)) is not None:
        return os.path.isdir(os.path.join(path, _LOG))
    from .locations import has_entry

    return has_entry(str(given), _LOG)


def opened_if_delta(given: Any) -> Any:
    """Return a Delta table's path or URI as a Spark DataFrame or an Arrow table, and anything else as it is."""
    if not is_delta_table(given):
        return given
    from ..spark.files import delta_frame
    from .objects.convert import arrow_table_of
    from .source import library_reading

    place = str(given) if is_uri(given) else os.path.abspath(os.path.expanduser(given))
    # Spark would write a URI with credentials to its logs.
    if (not is_uri(place) or place == public_uri(place)) and (frame := delta_frame(place)) is not None:
        return frame
    name = Folder.at(given).location
    if find_spec("deltalake") is None:
        raise InputError(
            f"{name}: a Delta table needs a Spark session that has Delta Lake, or pip install deltalake "
            "(the extra 'delta')"
        )
    from deltalake import DeltaTable, QueryBuilder

    with library_reading(name, "a Delta table"):
        # Unlike `to_pyarrow_table`, a query applies deletion vectors and column mapping.
        return arrow_table_of(QueryBuilder().register("t", DeltaTable(place)).execute("select * from t"))
