"""The command line. Whatever goes wrong, it ends with one line and no traceback."""

import os
import sys

from .._errors import needs_extra


def main() -> None:
    """Run the command that the process was given, and exit."""
    try:
        with needs_extra("cli"):
            from .commands import commands
        with commands.make_context("fastimpute", sys.argv[1:] or ["--help"]) as context:
            commands.invoke(context)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _fail("interrupted", 130)
    except BrokenPipeError:  # the reader has seen enough; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except Exception as error:
        status = getattr(error, "exit_code", 1)
        if status != 0:  # --help ends with an exception too
            _fail(_describe(error), status)


def _describe(error: Exception) -> str:
    if hasattr(error, "format_message"):
        return f"{error.format_message()} See --help."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    is_expected = isinstance(error, ValueError | OSError | ImportError)
    return str(error) if is_expected else f"{type(error).__name__}: {error}"


def _fail(message: str, status: int) -> None:
    print("fastimpute:", *message.splitlines(), file=sys.stderr)
    sys.exit(status)
