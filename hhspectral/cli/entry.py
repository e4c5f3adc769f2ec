"""Start-up, PETSc's options, and how errors end the program."""

import gc
import os
import sys
import time
from collections.abc import Sequence

import click

from .._version import __version__
from ..core.backend_options import pass_options, split_options
from ..core.failures import guarded
from ..errors import HHSpectralError, InputError
from ..io.atomic import protecting_inputs
from . import analyses, tools
from .doctor import doctor

_INTERRUPTED = 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="hhspectral")
def command_line() -> None:
    """Steady states, Floquet modes, stability and topology of time-modulated oscillator networks.

    MODEL is a TOML file (see init), or an earlier result. Without one, the model is the paper's lattice.
    Flags override the file. Under mpirun the work is shared, and PETSc's options, such as -ksp_monitor, pass through.
    """


for each in (*analyses.commands(), *tools.COMMANDS, doctor):
    command_line.add_command(each)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for a failed calculation, 2 for bad input, 130 for Ctrl-C."""
    ours, for_petsc = split_options(list(sys.argv[1:] if arguments is None else arguments))
    pass_options(for_petsc)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console with a legacy code page has no Greek letters
            stream.reconfigure(errors="replace")
    try:
        return _run(ours, for_petsc)
    except click.exceptions.NoArgsIsHelpError as error:
        return _fail(error.format_message(), 2)
    except click.ClickException as error:
        return _fail(f"error: {error.format_message()}", 2)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted. A sweep with --out resumes when the same command is run again.", _INTERRUPTED)
    except (HHSpectralError, OSError, MemoryError) as error:
        return _fail(f"error: {_words(error)}", 2 if isinstance(error, InputError) else 1)


@guarded
def _run(arguments: list[str], for_petsc: list[str]) -> int:
    with protecting_inputs():
        return command_line.main(arguments, "hhspectral", standalone_mode=False, obj=for_petsc) or 0


def program() -> int:
    """For a process that ends afterwards, and so need not look for garbage among all that it has imported."""
    gc.set_threshold(50_000)
    try:
        if (status := main()) == _INTERRUPTED:
            _leave_threads_behind()
        return status
    finally:
        gc.freeze()


def _leave_threads_behind() -> None:
    from ..core.resources import has_abandoned_work

    if has_abandoned_work():  # all that is printed has been flushed, and every file closed
        os._exit(_INTERRUPTED)


def _fail(message: str, status: int) -> int:
    if "mpi4py" not in sys.modules:
        click.echo(message, err=True)
        return status
    from ..backends import started_world

    comm = started_world()
    if comm.rank:  # if all ranks have this error, rank 0 reports it and ends the others meanwhile
        time.sleep(2)
    click.echo(f"[rank {comm.rank}] {message}" if comm.rank else message, err=True)
    comm.abort(status)
    return status


def _words(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and not error.filename:
        return error.strerror
    return str(error) or "out of memory. Use a smaller model, or fewer points"
