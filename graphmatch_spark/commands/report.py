"""One HTML page for the result in a folder."""

from ..core.errors import InputError
from ..core.storage.folder import Folder
from ..optimize.caching import figures as caches
from ..optimize.frankwolfe import figures as weights
from ..optimize.packing import figures as allocation
from ..optimize.pdmm import figures as consensus
from ..optimize.robust import figures as fit
from ..results import markup, plots
from ..results.folder import REPORT, looks_ours, read_result
from ..tasks.collections import figures as collection
from ..tasks.edit import figures as edit
from ..tasks.match import figures as pair
from .sweeps import figures as sweep

_PAGES = {
    "distance": pair.distance_page,
    "match": pair.match_page,
    "edit": edit.edit_page,
    "pairwise": collection.pairwise_page,
    "nearest": collection.nearest_page,
    "embed": collection.embedding_page,
    "weights": weights.weights_page,
    "consensus": consensus.consensus_page,
    "match-sites": consensus.consensus_page,
    "regress": fit.fit_page,
    "allocate": allocation.allocation_page,
    "cache": caches.cache_page,
    "sweep": sweep.sweep_page,
}


def _shown(value: object) -> object:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_shown(own)}" for name, own in value.items())
    return f"{value:.12g}" if isinstance(value, float) else value


def write_report(folder: Folder) -> str:
    """Returns where the page is."""
    record = read_result(folder)
    if REPORT in folder.names() and not looks_ours(folder, REPORT):
        raise InputError(f"{folder.location} holds a {REPORT} that graphmatch did not write: move that away")
    try:
        with plots.styled():
            answer, parts = _PAGES[record["kind"]](folder, record)
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(f"the files in {folder.location} are not as graphmatch wrote them ({error!r})") from error
    if record.get("notes"):
        parts += [markup.heading("What was assumed"), markup.bullets(dict.fromkeys(record["notes"]))]
    if options := [(name, _shown(value)) for name, value in record.get("options", {}).items() if value is not None]:
        parts += [markup.heading("Options"), markup.table(("option", "value"), options)]
    folder.write(REPORT, markup.page(answer, parts).encode(errors="replace"))
    return f"{folder.location}/{REPORT}"
