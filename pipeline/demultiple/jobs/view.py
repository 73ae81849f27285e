"""Serves a run's viewer until it is stopped."""

from __future__ import annotations

import asyncio
import contextlib
import importlib.util
import logging
import os
import signal
import sys
import threading
import webbrowser

from demultiple.errors import DemultipleError, InputError, RunError
from demultiple.files import storage
from demultiple.viewer.session import Workspace

log = logging.getLogger(__name__)


def view(
    result: storage.PathLike,
    *,
    port: int = 0,
    browser: bool = True,
    survey: storage.PathLike | None = None,
    progress: bool = False,
) -> None:
    """Serve the viewer, in which to browse a run, correct its picks and try settings.

    This prints the page's address, and returns after Ctrl-C. Each edit is kept on disk until a run
    has it, and those that are unsaved at the end are saved. It needs the ``view`` extra.

    Parameters
    ----------
    result : path or URL
        The folder of a finished run.
    port : int
        The port on 127.0.0.1. With 0, any that is free is taken.
    browser : bool
        Whether to open the page in a browser, if the machine has a desktop.
    survey : path or URL, optional
        Where the run's survey store is, if it has moved.
    progress : bool
        Has no effect. Every command's function takes it.
    """
    if not importlib.util.find_spec("bokeh"):
        raise InputError(
            "the viewer needs Bokeh. Install the extra: pip install 'demultiple[view]'"
        )
    workspace = Workspace(storage.locate(result), survey)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(workspace, port, browser))
    _save_at_end(workspace)


def _save_at_end(workspace: Workspace) -> None:
    workspace.follow()
    history = workspace.history
    if not history.unsaved:
        return
    try:
        saved = workspace.save()
    except DemultipleError as error:
        if not history.journal.location:
            raise RunError(f"the edits are lost, since nothing can be written: {error}") from None
        print(
            f"The edits are kept in {storage.shown(history.journal.location)}, and the viewer will "
            f"show them again. There is no command for them yet: {storage.redacted(str(error))}"
        )
    else:
        print(f"Saved the edits in {saved.folder}. To apply them:\n{saved.command}")


async def _serve(workspace: Workspace, port: int, browser: bool) -> None:
    from demultiple.viewer.server import Viewer

    viewer, stopped = Viewer(workspace, port), asyncio.Event()
    with contextlib.suppress(NotImplementedError, RuntimeError):  # on Windows, or in a thread
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(getattr(signal, name), stopped.set)
    print(viewer.address, flush=True)
    log.info(
        "Ctrl-C stops the viewer. To reach it from another machine, first run there:\n"
        "  ssh -N -L %(port)d:127.0.0.1:%(port)d THIS-MACHINE",
        {"port": viewer.port},
    )
    for warning in filter(None, [workspace.run.obstacle, *workspace.history.warnings()]):
        log.warning("%s", warning)
    if browser and _has_desktop():
        opening = (viewer.address_for_once(),)
        threading.Thread(target=webbrowser.open, args=opening, daemon=True).start()
    try:
        await stopped.wait()
    finally:
        viewer.stop()


def _has_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser in the terminal."""
    named = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    return named or sys.platform in ("darwin", "win32")
