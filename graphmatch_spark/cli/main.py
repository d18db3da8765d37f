"""The commands. Heavy imports wait until a command runs, so that --help is instant."""

import atexit
import gc
import logging
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import click

from ..commands.keys import GROUPS, INPUTS, KEYS, OPTIONAL_INPUTS
from ..core.errors import EngineError, InputError
from ..core.interrupts import interruptible
from ..core.notes import in_shell
from ..core.options.general import OPTIMIZING, SAVING, Key
from ..core.status import SUCCESSES
from ..version import __version__
from . import show, text

SOLVED, FAILED, BAD_INPUT, STOPPED_EARLY, INTERRUPTED = 0, 1, 2, 3, 130
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


def _named_numbers(context: click.Context, option: click.Parameter, given: Sequence[str]) -> dict[str, float] | None:
    """The flag may be repeated, and may hold several with commas between them."""
    found = {}
    for flag in given:
        for item in re.split(r"(?<=[0-9.fy]),", flag) if flag.count("=") > 1 else [flag]:
            name, _, value = item.rpartition("=")
            try:
                found[name.strip()] = float(value if name else "")
            except ValueError:
                raise click.BadParameter(f"expected NAME=NUMBER, not {item!r}", context, option) from None
    return found or None


def _option(key: Key) -> click.Option:
    flag = "-" + key.name if len(key.name) == 1 else "--" + key.name.replace("_", "-")
    if key.kind in ("flag", "switch"):
        flag += f"/--{key.shown_as}" if key.kind == "switch" else ""
        return click.Option([flag], is_flag=True, default=None, help=key.help)
    if key.kind == "numbers":
        return click.Option(
            [flag[:-1], flag, key.name],
            multiple=True,
            callback=_named_numbers,
            metavar=f"{key.shown_as} ...",
            help=key.help,
        )
    kind, shown_as = {"number": (float, "X"), "whole": (int, "N"), "paths": (str, "FILE_A FILE_B")}.get(
        key.kind, (str, "FILE")
    )
    return click.Option(
        [flag], type=kind, nargs=2 if key.kind == "paths" else 1, metavar=key.shown_as or shown_as, help=key.help
    )


class _Grouped(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        group_of = {key.name: key.group for key in KEYS if self.name in key.commands}
        flags = [one for one in self.get_params(context) if isinstance(one, click.Option)]
        for group in GROUPS:
            own = (one for one in flags if group_of.get(one.name or "", GROUPS[0]) == group)
            if lines := [line for one in own if (line := one.get_help_record(context))]:
                with formatter.section(group):
                    formatter.write_dl(lines)


def _command(name: str) -> Callable[[Callable[..., int]], click.Command]:
    roles = INPUTS.get(name, ())
    parameters: list[click.Parameter] = [click.Argument([role], required=role not in OPTIONAL_INPUTS) for role in roles]
    return (optimize if name in OPTIMIZING else graphmatch).command(
        name, cls=_Grouped, params=parameters + [_option(key) for key in KEYS if name in key.commands]
    )


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__)
def graphmatch() -> None:
    """Certified distances and node matchings between graphs.

    Exit status: 0 solved, 2 bad input or usage, 3 stopped early with valid bounds.
    """


@graphmatch.group()
def optimize() -> None:
    """Further optimisation methods. Each says how good its answer is."""


def _perform(job: Any, as_json: bool) -> int:
    from ..commands.tasks import run_job
    from .progress import progress_for

    with progress_for(job) as progress:
        outcome = run_job(job, progress)
    show.outcome(outcome, job.values.get("out"), as_json)
    return SOLVED if outcome.record["status"] in SUCCESSES else STOPPED_EARLY


def _solving_command(name: str, description: str) -> None:
    def solve(as_json: bool, **values: Any) -> int:
        from ..commands.job import Job

        return _perform(Job(name, _given(values)), as_json)

    solve.__doc__ = description
    _command(name)(_json(solve))


_solving_command("distance", "The distance between two graphs. It comes with an interval that holds the optimum.")
_solving_command("match", "Which node of A is which node of B. It also says how good that matching is.")
_solving_command("edit", "The edit distance from A to B, with the edits. Small pairs are solved exactly.")
_solving_command(
    "pairwise",
    "All the distances in a collection of graphs. That is a folder, a zip, a file of several graphs or a TU data set.",
)
_solving_command("nearest", "The graphs of a collection nearest to QUERY. That is a file, or one of their names.")
_solving_command("embed", "A map of a large collection. Each graph is measured against a few landmarks only.")
_solving_command("match-sites", "Match layers that stay at their sites. A and B are folders, or files with --layers.")
_solving_command("consensus", "Sites on a NETWORK agree without a coordinator. COSTS has a row for each.")
_solving_command("design", "D- or A-optimal design. Each of ROWS is an experiment; the answer is how often to run it.")
_solving_command("hull", "The mixture of ROWS that is nearest to TARGET.")
_solving_command("boost", "The best vote of weak classifiers. Each of ROWS has one's answers to the examples.")
_solving_command("lasso", "The sum of ROWS that is nearest to TARGET. Its weights' sizes add up to at most --radius.")
_solving_command("regress", "A fit that resists bad targets. INPUTS and TARGETS have a row for each sample.")
_solving_command("allocate", "Share a NETWORK's links among the sources in PATHS. Edges have a capacity.")
_solving_command("cache", "What each node of a NETWORK should cache for the REQUESTS. Edges have a rate.")


@optimize.command()
@click.argument("folder", metavar="DIR")
@click.argument("inputs")
def predict(folder: str, inputs: str) -> int:
    """Apply the model that regress saved in DIR. The predictions are printed as CSV."""
    from ..optimize.robust.fitted import load_fit

    notes: list[str] = []
    predicted = load_fit(folder)._predict(inputs, notes)
    for note in notes:
        text.note(note)
    for row in predicted.reshape(len(predicted), -1):
        click.echo(",".join(map(repr, row.tolist())))
    return SOLVED


@_command("info")
@_json
def info(file: str, as_json: bool, **values: Any) -> int:
    """What was understood of a graph file."""
    from ..commands.job import reading_of
    from ..reading.loading import load_graph

    show.graph(load_graph(file, file, reading_of(_given(values))), as_json)
    return SOLVED


@_command("generate")
@click.option("--out", required=True, metavar="DIR", help="Where to write a.mtx, b.mtx, truth.csv and pairs.csv.")
@_json
def generate(out: str, as_json: bool, **values: Any) -> int:
    """A seeded pair of random graphs, with the true matching."""
    from ..commands.generate import write_generated

    show.generated(write_generated(_given(values), out), out, as_json)
    return SOLVED


@graphmatch.command()
@click.argument("job_file", metavar="JOB.toml")
@click.option("--out", metavar="DIR", help="In place of the file's.")
@click.option("--engine", metavar="E", help="In place of the file's.")
@click.option("--master", metavar="URL", help="In place of the file's.")
@click.option("--resume", is_flag=True, default=None, help="Go on from the saved state.")
@_json
@click.pass_obj
def run(default_engine: str | None, job_file: str, as_json: bool, **values: Any) -> int:
    """Run a job file."""
    from ..commands.job import job_of, read_toml

    job = job_of(read_toml(job_file), job_file)
    job.values = _given({"engine": default_engine} | job.values | _given(values))
    if job.command not in SAVING and job.values.get("resume"):
        raise InputError(f"{job.command} saves no state, so it cannot be resumed")
    return _perform(job, as_json)


@graphmatch.command()
@click.argument("sweep_file", metavar="SWEEP.toml")
@click.option("--out", metavar="DIR", help="In place of the file's.")
@click.option("--dry-run", is_flag=True, help="List the runs and do none.")
@_json
def sweep(sweep_file: str, out: str | None, dry_run: bool, as_json: bool) -> int:
    """Run a job over a grid of options. Runs that are done are skipped. Exit status 1 if any failed."""
    from ..commands.sweeps.plan import Sweep

    plan = Sweep(sweep_file, out)
    if dry_run:
        show.planned_runs(plan, as_json)
        return SOLVED
    from ..commands.report import write_report

    with plan.running():
        waiting = [run for run in plan.runs if not plan.is_done(run)]
        text.note(f"{len(plan.runs)} runs, of which {len(plan.runs) - len(waiting)} are done")
        for number, run in enumerate(waiting, 1):
            show.finished_run(number, len(waiting), run, plan.perform(run))
        write_report(plan.folder)
    show.sweep(plan, as_json)
    return FAILED if any(not plan.is_done(run) for run in plan.runs) else SOLVED


@graphmatch.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> int:
    """One self-contained page about a result. It is written to DIR/report.html."""
    from ..commands.report import write_report
    from ..core.storage.folder import Folder

    click.echo(write_report(Folder.at(folder)))
    return SOLVED


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text.note(record.getMessage())


def main(arguments: Sequence[str] | None = None, default_engine: str | None = None) -> NoReturn:
    """`default_engine` is for job files that name none."""
    if arguments is None:
        # Importing numba and SciPy makes a million objects. Walking them again and again, and once more at exit,
        # would take a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    log, handler = logging.getLogger(__name__.partition(".")[0]), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with interruptible(sigterm=True), in_shell():
            status = graphmatch.main(arguments, "graphmatch", standalone_mode=False, obj=default_engine)
    except click.exceptions.NoArgsIsHelpError as request:
        request.show()
        status = BAD_INPUT
    except click.ClickException as error:
        status = text.error(f"{error.format_message()} (see --help)", BAD_INPUT)
    except (InputError, EngineError) as error:
        status = text.error(str(error), BAD_INPUT)
    except MemoryError:
        status = text.error("out of memory: give it more, or make the problem smaller, as a support does", FAILED)
    except (click.Abort, KeyboardInterrupt):
        status = text.error("interrupted", INTERRUPTED)
    finally:
        log.removeHandler(handler)
    sys.exit(status)
