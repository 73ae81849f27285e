"""The `demultiple` command. It only parses and prints, and imports the rest on demand."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence

from demultiple.cli import commands
from demultiple.cli.allocator import collect_seldom, keep_freed_memory
from demultiple.cli.parser import build_parser
from demultiple.errors import DemultipleError
from demultiple.files.redaction import redacted

_RESUMING = ("run", "ingest", "reprocess", "demo")


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 on success, 1 if any of the work failed, and 2 for bad input."""
    arguments = vars(build_parser().parse_args(argv))
    name, debug = arguments.pop("command"), arguments.pop("debug")
    _log_to_standard_error(arguments["quiet"])
    arguments["progress"] = not arguments.pop("quiet")
    keep_freed_memory()
    collect_seldom()
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # as Slurm and Docker send
    try:
        status = int(getattr(commands, name)(**arguments) or 0)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        kept = ". Finished work is kept: run the same command again to go on"
        _complain("interrupted" + kept * (name in _RESUMING))
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if debug:
            _complain(traceback.format_exc())
        if isinstance(error, DemultipleError):
            _complain(f"error: {error}")
            return error.exit_status
        _complain(f"error: {type(error).__name__}: {error} (--debug shows where)")
    return 1


def _complain(message: str) -> None:
    print(f"demultiple: {redacted(message)}", file=sys.stderr)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redacted("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


def _log_to_standard_error(quiet: bool) -> None:
    handler, log = logging.StreamHandler(), logging.getLogger("demultiple")
    handler.setFormatter(_Formatter())
    log.handlers = [handler]
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):  # file names need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
