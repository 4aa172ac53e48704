"""The `jaxcopula` command. Nothing heavy is imported until the arguments have been read."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from types import FrameType

from jaxcopula.cli import cache, notices
from jaxcopula.cli.arguments import parse

MISTAKE, INTERRUPTED, CLOSED_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    Without `argv` this is the process's own command line. Only then is anything changed for the whole process, which
    ends here.
    """
    if argv is not None:
        return _run(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column name may be beyond the terminal's encoding
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = _exit_if_interrupted
    gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    # A normal exit would tear JAX down, wait for threads that are compiling, and flush again to an output that failed.
    os._exit(_run(sys.argv[1:]))


def _run(argv: Sequence[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                arguments = parse(argv)
            except SystemExit as stop:
                sys.stdout.flush()
                return int(stop.code or 0)
            cache.watch()
            notices.SAID.clear()
            from jaxcopula.cli.commands import COMMANDS

            COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
        return 0
    except BrokenPipeError:
        return CLOSED_PIPE
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except MemoryError:
        _say("error: out of memory; use fewer rows, columns, chains or draws")
    except (ValueError, ImportError) as error:
        # Ctrl-C while an extension module loads arrives as an ImportError.
        if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            return INTERRUPTED
        _say(f"error: {error}")
    return MISTAKE


def _interrupt(number: int, frame: FrameType | None) -> None:
    """An exception within an import can crash the extension module that is loading, so there it just exits."""
    while frame is not None:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            os.write(2, b"jaxcopula: interrupted\n")
            os._exit(INTERRUPTED)
        frame = frame.f_back
    raise KeyboardInterrupt


def _exit_if_interrupted(unraisable: "sys.UnraisableHookArgs") -> None:
    """Ctrl-C often lands in JAX's garbage-collection callback, where Python would print it and carry on."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        _say("interrupted")
        os._exit(INTERRUPTED)
    sys.__unraisablehook__(unraisable)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not cache.mend(str(message)) and str(message) not in notices.SAID:
        notices.SAID[str(message)] = None
        _say(f"warning: {message}")


def _say(message: str) -> None:
    print(f"jaxcopula: {message}", file=sys.stderr, flush=True)
