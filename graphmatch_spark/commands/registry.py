"""The registry of the commands that solve something. No other code above the tasks knows them by name."""

from ..api.align.command import ALIGN
from ..api.changes.command import CHANGES
from ..api.collections.command import CONTAINING, NEAREST, NEIGHBOURS, PAIRWISE
from ..api.common.command import COMMON
from ..api.distance.command import DISTANCE
from ..api.edit.command import EDIT
from ..api.embed.command import EMBED
from ..api.find.command import FIND
from ..api.groups.command import COMPARE_GROUPS
from ..api.index.command import INDEX
from ..api.match.command import MATCH
from ..api.sites.command import MATCH_SITES
from ..optimize.caching.command import CACHE
from ..optimize.frankwolfe.command import BOOST, DESIGN, HULL, LASSO
from ..optimize.packing.command import ALLOCATE
from ..optimize.pdmm.command import CONSENSUS
from ..optimize.robust.command import REGRESS

_ON_GRAPHS = (
    DISTANCE,
    MATCH,
    EDIT,
    COMMON,
    FIND,
    PAIRWISE,
    INDEX,
    NEAREST,
    NEIGHBOURS,
    CONTAINING,
    EMBED,
    ALIGN,
    COMPARE_GROUPS,
    CHANGES,
    MATCH_SITES,
)
_FURTHER = (DESIGN, HULL, BOOST, LASSO, CONSENSUS, REGRESS, CACHE, ALLOCATE)
COMMANDS = {command.name: command for command in (*_ON_GRAPHS, *_FURTHER)}
