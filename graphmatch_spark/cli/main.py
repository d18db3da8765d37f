"""The `graphmatch` command and its subcommands. Heavy imports wait until one runs, so that --help is instant."""

import atexit
import gc
import logging
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import click

from ..api.distance.command import GENERATED_PAIR
from ..commands.registry import COMMANDS
from ..runtime.command import BY, GRAPH_FILES, LAYERS, WEIGHTS, Command, with_switches_applied
from ..runtime.errors import EngineError, InputError, IsACollection
from ..runtime.interrupts import interruptible
from ..runtime.notes import counted, in_shell
from ..runtime.options import Key, ReadOptions, TableOptions
from ..runtime.status import LIMITS, SUCCESSES
from ..runtime.uris import without_secrets
from ..version import __version__
from .flags import GroupedCommand
from .output import (
    print_collection_info,
    print_error,
    print_finished_run,
    print_generated,
    print_graph_info,
    print_note,
    print_planned_runs,
    print_result,
    print_sweep_summary,
    progress_for,
)

SOLVED, FAILED, BAD_INPUT, STOPPED_EARLY, INTERRUPTED = 0, 1, 2, 3, 130
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


def _command(name: str, example: str, keys: Sequence[Key] = ()) -> Callable[[Callable[..., int]], click.Command]:
    """Return a decorator that adds a subcommand with this example and a flag for each key."""
    return graphmatch.command(name, cls=GroupedCommand, keys=keys, example=example)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that were given, which are those that are not None."""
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
    """Run a job, print its result, and return the exit status."""
    from ..commands.jobs import perform

    with progress_for(job) as progress:
        result: Any = perform(job, progress).result
    print_result(result, job, as_json)
    is_success = result.status in SUCCESSES or (job.limit_is_success and result.status in LIMITS)
    return SOLVED if is_success else STOPPED_EARLY


def offer(command: Command) -> None:
    """Add the subcommand for a command of the registry."""

    @_json
    def solve(as_json: bool, **values: Any) -> int:
        from ..commands.jobs import Job

        return _perform(Job(command, _given(values)), as_json)

    roles = (*command.inputs, *command.optional_inputs)
    inputs = [click.Argument([role], required=role in command.inputs) for role in roles]
    family: Any = graphmatch.commands[command.family] if command.family else graphmatch
    family.command(
        command.name, cls=GroupedCommand, keys=command.flags, example=command.example, help=command.help, params=inputs
    )(solve)


for registered in COMMANDS.values():
    offer(registered)


@optimize.command(cls=GroupedCommand, keys=(), example="out/fit new_samples.csv")
@click.argument("folder", metavar="DIR")
@click.argument("inputs")
def predict(folder: str, inputs: str) -> int:
    """Apply the model that regress saved in DIR. The predictions are printed as CSV."""
    from ..optimize.robust.fitted import load_fit

    notes: list[str] = []
    predicted = load_fit(folder)._predict(inputs, notes)
    for note in notes:
        print_note(note)
    for row in predicted.reshape(len(predicted), -1):
        click.echo(",".join(map(repr, row.tolist())))
    return SOLVED


@_command("info", "data/les_miserables.csv", (*BY, *WEIGHTS, *LAYERS, *GRAPH_FILES))
@click.argument("file")
@_json
def info(file: str, as_json: bool, **values: Any) -> int:
    """What was understood of a graph file, or of a collection."""
    from ..io.loading import load_collection, load_graph

    reading = ReadOptions.of(with_switches_applied(_given(values)))
    if (table := TableOptions.of(_given(values))).by is None:
        with suppress(IsACollection):
            print_graph_info(load_graph(file, "the file", reading), as_json)
            return SOLVED
    print_collection_info(load_collection(file, reading, table), as_json)
    return SOLVED


@_command("generate", "--nodes 100 --noise BRN --out out/pair", GENERATED_PAIR)
@click.option("--out", required=True, metavar="DIR", help="Where to write a.mtx, b.mtx, truth.csv and pairs.csv.")
@_json
def generate(out: str, as_json: bool, **values: Any) -> int:
    """A seeded pair of random graphs, with the true matching."""
    from ..commands.generate import write_generated

    print_generated(write_generated(_given(values), out), out, as_json)
    return SOLVED


@_command("run", "conf/local.toml --out out/job")
@click.argument("job_file", metavar="JOB.toml")
@click.option("--out", metavar="DIR", help="In place of the file's.")
@click.option("--engine", metavar="E", help="In place of the file's.")
@click.option("--master", metavar="URL", help="In place of the file's.")
@click.option("--resume", is_flag=True, default=None, help="Go on from the saved state.")
@_json
@click.pass_obj
def run(default_engine: str | None, job_file: str, as_json: bool, **values: Any) -> int:
    """Run a job file."""
    from ..commands.jobs import job_of, read_toml

    job = job_of(read_toml(job_file), job_file)
    job.values = _given({"engine": default_engine} | job.values | _given(values))
    if "resume" not in job.command.keys and job.values.get("resume"):
        raise InputError(f"{job.command.name} saves no state, so it cannot be resumed")
    return _perform(job, as_json)


@_command("sweep", "conf/table3.toml --dry-run")
@click.argument("sweep_file", metavar="SWEEP.toml")
@click.option("--out", metavar="DIR", help="In place of the file's.")
@click.option("--dry-run", is_flag=True, help="List the runs and do none.")
@_json
def sweep(sweep_file: str, out: str | None, dry_run: bool, as_json: bool) -> int:
    """Run a job over a grid of options. Runs that are done are skipped. Exit status 1 if any failed."""
    from ..commands.sweeps.sweep import Sweep

    plan = Sweep(sweep_file, out)
    if dry_run:
        print_planned_runs(plan, as_json)
        return SOLVED
    from ..commands.load import write_report

    with plan.running():
        waiting = [run for run in plan.runs if not plan.is_done(run)]
        print_note(f"{counted(len(plan.runs), 'run')}, of which {len(plan.runs) - len(waiting)} are done")
        for number, run in enumerate(waiting, 1):
            print_finished_run(number, len(waiting), run, plan.perform(run))
        write_report(plan.folder.address)
    print_sweep_summary(plan, as_json)
    return FAILED if any(not plan.is_done(run) for run in plan.runs) else SOLVED


@_command("report", "out/shapes --figures pdf")
@click.argument("folder", metavar="DIR")
@click.option("--figures", type=click.Choice(["svg", "pdf", "png"]), help="Also write each figure to DIR/figures.")
def report(folder: str, figures: str | None) -> int:
    """One self-contained page about a result. It is written to DIR/report.html."""
    from ..commands.load import write_report

    click.echo("\n".join(write_report(folder, figures)))
    return SOLVED


@_command("compile", "--portable")
@click.option("--portable", is_flag=True, help="For most processors, and into the package's own folder.")
def compile_kernels(portable: bool) -> int:
    """Compile the kernels now. It is for an image or a packed environment, and prints the folder that they are in."""
    from ..commands.precompile import fill_cache, fill_package

    click.echo((fill_package if portable else fill_cache)(print_note))
    return SOLVED


class _NoteHandler(logging.Handler):
    """Prints what the package logs, such as the news that it is compiling, as notes."""

    def emit(self, record: logging.LogRecord) -> None:
        print_note(record.getMessage())


def main(arguments: Sequence[str] | None = None, default_engine: str | None = None) -> NoReturn:
    """Run the command line and exit, with one line of text for any error that the user can put right.

    `arguments` are those of the process by default. `default_engine` is for job files that name no engine.
    """
    if arguments is None:
        # Importing numba and SciPy makes a million objects. Walking them again and again, and once more at exit,
        # would take a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    log = logging.getLogger(__name__.partition(".")[0])
    handler = _NoteHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with interruptible(sigterm=True), in_shell():
            status = graphmatch.main(arguments, "graphmatch", standalone_mode=False, obj=default_engine)
    except click.exceptions.NoArgsIsHelpError as request:
        request.show()
        status = BAD_INPUT
    except click.ClickException as error:
        status = print_error(f"{error.format_message()} (see --help)", BAD_INPUT)
    except (InputError, EngineError) as error:
        status = print_error(str(error), BAD_INPUT)
    except MemoryError:
        status = print_error("out of memory: give it more, or make the problem smaller, as a support does", FAILED)
    except (click.Abort, KeyboardInterrupt):
        status = print_error("interrupted", INTERRUPTED)
    except Exception as error:
        if (shown := without_secrets(whole := "".join(traceback.format_exception(error)))) == whole:
            raise
        click.echo(shown, err=True)  # a library's message has quoted a URI
        status = FAILED
    finally:
        log.removeHandler(handler)
    sys.exit(status)
