"""Joins a session to a page in the browser: actions come in, and what has changed is drawn."""

from __future__ import annotations

import asyncio
import json
import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import asdict
from functools import partial
from importlib import resources
from typing import Any, TypeVar

from bokeh.core.properties import Bool, String
from bokeh.core.templates import get_env
from bokeh.document import Document
from bokeh.events import ConnectionLost, DocumentReady
from bokeh.model import DataModel
from bokeh.models import CustomJS, Range1d

from demultiple.engine.tasks import explain
from demultiple.errors import DemultipleError
from demultiple.files import storage
from demultiple.viewer import settings
from demultiple.viewer.captions import captions, sentence
from demultiple.viewer.figures.gather import GatherFigures
from demultiple.viewer.figures.line import LineFigures
from demultiple.viewer.figures.picks import PicksFigures
from demultiple.viewer.figures.radon import RadonFigure
from demultiple.viewer.scene import Scene
from demultiple.viewer.session import Session, Workspace

log = logging.getLogger(__name__)

Value = TypeVar("Value")
Asked = tuple[str, Future[str] | None]  # an action, and the error that the session gives for it
_ACTIONS = (
    "go_to",
    "go_near",
    "step",
    "step_line",
    "step_function",
    "show",
    "flip",
    "pick",
    "set_reach",
    "drop_correction",
    "discard",
    "choose",
    "set",
    "undo",
    "redo",
    "save",
)
_PATIENCE_S = 0.3  # If the last preview took longer, the gather is first drawn without one.
_MARGIN = 0.012  # of the record, so that a pick at either end shows whole
_POLL_MS = 2000


class Channel(DataModel):
    """Carries JSON: what page.js has `asked` for, and what it is `told` to show. While
    the server is `drawing`, the page does not paint."""

    asked = String("")
    told = String("")
    drawing = Bool(False)


class Page:
    """The one thread of `actor` carries out each action as it comes, so that an edit is on disk
    without waiting for a preview. That of `worker` computes what is shown. Actions that come
    meanwhile are answered together, so that a held key builds up no backlog."""

    def __init__(
        self, document: Document, workspace: Workspace, actor: Executor, worker: Executor
    ) -> None:
        self._document, self._actor, self._worker = document, actor, worker
        self._session = session = Session(workspace)
        self._scene, self._channel = Scene(session), Channel(name="channel")
        self._queue: list[Asked] = []
        self._task: asyncio.Task[None] | None = None
        self._told: dict[str, Any] = {}
        self._answered, self._error, self._shown = 0, "", self._news()
        self._preview_s = math.inf

        axes = session.run.axes
        margin = _MARGIN * axes.samples * axes.interval
        ends = axes.start - margin, float(axes.times[-1]) + margin
        times = Range1d(*ends[::-1], bounds=ends, name="times")
        self._line = LineFigures(times, self._ask, session.run, session.lines)
        self._gather = GatherFigures(times, session.run.length_unit)
        self._picks = PicksFigures(times, self._ask, session.picking is not None)
        self._radon = RadonFigure(times)
        for figures in (self._line, self._gather, self._picks, self._radon):
            for plot in figures.plots:
                document.add_root(plot)
        self._connect()

    def _connect(self) -> None:
        document, session, channel = self._document, self._session, self._channel
        document.add_root(channel)
        document.title = f"{session.run.name} - demultiple"
        document.template = get_env().from_string(_static("page.html"))
        document.template_variables.update(
            name=session.run.name,
            style=_static("page.css"),
            script=_static("page.js"),
            is_area=session.lines.is_area,
            lone=len(session.run.axes.cmp) == 1,
            editable=session.picking is not None,
            choices=settings.choices(),
        )
        document.config.update(reconnect_session=False, notify_connection_status=False)
        channel.on_change("asked", self._heard)
        document.js_on_event(DocumentReady, CustomJS(args={"to": channel}, code="viewer.start(to)"))
        document.js_on_event(ConnectionLost, CustomJS(code="viewer.lost()"))
        document.add_periodic_callback(partial(self._ask, "poll"), _POLL_MS)

    def _heard(self, attr: str, old: str, new: str) -> None:
        _, action, *arguments = json.loads(new)
        if action == "delete":
            self._picks.delete_selected()
        self._ask(action, *arguments)

    def _ask(self, action: str, *arguments: Any) -> None:
        if action == "poll" and (self._task or not self._told):
            return
        known = action in _ACTIONS
        done = self._actor.submit(self._carry_out, action, arguments) if known else None
        self._queue.append((action, done))
        self._task = self._task or asyncio.get_running_loop().create_task(self._serve())

    async def _serve(self) -> None:
        try:
            while self._queue:
                actions, self._queue = self._queue, []
                await self._answer(actions)
        finally:
            self._task = None

    async def _answer(self, actions: list[Asked]) -> None:
        session, workspace, asked = self._session, self._session.workspace, self._channel.asked
        try:
            for done in filter(None, (done for _, done in actions)):
                self._error = await asyncio.wrap_future(done)
            names = {action for action, _ in actions}
            if names & {"start", "poll"}:
                await self._work(workspace.follow)
            if workspace.run is not session.run:
                self._answered += 1
                return await self._draw(partial(self._tell, reload=True))
            if names == {"poll"} and self._news() == self._shown:
                return
            self._shown = self._news()
            self._scene.session = await asyncio.wrap_future(self._actor.submit(session.frozen))
            await self._show()
        except Exception as error:
            log.debug("the page could not be drawn", exc_info=True)
            self._error = _message(error)
        self._answered += 1
        await self._draw(partial(self._tell, heard=json.loads(asked or "[0]")[0]))

    def _news(self) -> object:
        """All that can change without an action on this page."""
        history = self._session.workspace.history
        return history.now, history.unsaved, history.warnings(), self._session.run.is_outdated

    def _carry_out(self, action: str, arguments: tuple[Any, ...]) -> str:
        try:
            getattr(self._session, action)(*arguments)
        except Exception as error:
            return _message(error)
        return ""

    async def _show(self) -> None:
        scene = self._scene
        if await self._work(lambda: scene.needs_preview):
            if self._preview_s > _PATIENCE_S:
                await self._draw(await self._work(partial(self._frame, wait=False)))
            started = time.monotonic()
            await self._work(scene.outcome)
            self._preview_s = time.monotonic() - started
        await self._draw(await self._work(partial(self._frame, wait=True)))
        # The stack comes last, since it may take many files.
        section, functions = await self._work(lambda: (scene.section(), scene.functions()))
        where = scene.session.row, scene.session.display
        await self._draw(partial(self._line.draw, section, functions, *where))

    def _frame(self, wait: bool) -> Callable[[], None]:
        """Compute the CMP's pictures. Returns the function that draws them."""
        scene, row, display = self._scene, self._scene.session.row, self._scene.session.display
        outcome, picking = scene.outcome(wait), display.panel == "picks"
        images, picks, words = scene.gather(outcome), scene.picks(), captions(scene, outcome)
        panel = scene.semblance(outcome) if picking else scene.radon(outcome)

        def draw() -> None:
            self._channel.drawing = True
            try:
                draw_figures()
            finally:
                self._channel.drawing = False
            self._tell(**words)

        def draw_figures() -> None:
            self._line.draw_cursor(row)
            self._gather.draw(images, display)
            if picking:
                self._picks.draw_panel(panel, display.semblance)
            else:
                self._radon.draw(panel)
            # Picks that the user has moved again meanwhile must not jump back.
            if not any(action == "pick" for action, _ in self._queue):
                if self._error:
                    self._picks.forget()
                self._picks.draw_picks(picks)

        return draw

    def _tell(self, **news: Any) -> None:
        saved, history = self._session.saved, self._session.workspace.history
        self._told |= news | {"error": self._error, "saved": saved and asdict(saved)}
        self._told |= {
            "answered": self._answered,
            "unsaved": history.unsaved,
            "kept": storage.shown(history.journal.location),
        }
        self._channel.told = json.dumps(self._told)

    async def _work(self, compute: Callable[[], Value]) -> Value:
        return await asyncio.get_running_loop().run_in_executor(self._worker, compute)

    async def _draw(self, change: Callable[[], None]) -> None:
        """Bokeh lets a document be changed only in a callback of its own."""
        done = asyncio.get_running_loop().create_future()

        def callback() -> None:
            try:
                change()
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

        self._document.add_next_tick_callback(callback)
        await done


def _message(error: Exception) -> str:
    said = str(error) if isinstance(error, DemultipleError) else explain(error)
    return storage.redacted(sentence(said))


def _static(name: str) -> str:
    return (resources.files(__package__) / "static" / name).read_text("utf-8")
