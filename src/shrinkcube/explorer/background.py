"""Read a cube in a thread, so that the page goes on answering, and show how far the reading has come."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from functools import partial
from typing import Any

import panel as pn

from shrinkcube.render.reduction import Progress

# An answer that comes within so many seconds is shown at once, and no bar flickers.
_PATIENCE = 0.2
# Calling it returns what the work returned, or raises what it raised.
Outcome = Callable[[], Any]


class Background:
    """One piece of work at a time: starting another stops the one before. Without a server, it waits for the work."""

    def __init__(self, name: str) -> None:
        self._bar = pn.indicators.Progress(width=220, margin=(8, 10))
        self._words = pn.pane.HTML(margin=(5, 10))
        self.layout = pn.Row(self._words, self._bar, visible=False, css_classes=[name])
        self._current: Future[Any] | None = None
        self._document = pn.state.curdoc if pn.state.curdoc and pn.state.curdoc.session_context else None
        if self._document:
            self._document.on_session_destroyed(lambda _: setattr(self, "_current", None))

    def stop(self) -> None:
        self._current, self.layout.visible = None, False

    def start(
        self, words: str, variables: int, work: Callable[[Progress], Any], done: Callable[[Outcome], None]
    ) -> bool:
        """Do `work`, which reads so many `variables`, and give `done` its outcome. Return whether that is over."""
        future = self._current = Future[Any]()
        read, shown = 0.0, -1

        def later(callback: Callable[[], None]) -> None:
            """Only the server's own thread may touch the page."""
            if self._document and self._current is future:
                self._document.add_next_tick_callback(lambda: callback() if self._current is future else None)

        def progress(share: float) -> None:
            nonlocal read, shown
            if self._current is not future:
                raise CancelledError
            read += share / variables
            if (percent := 10 * int(10 * read)) > shown:
                shown = percent
                later(partial(self._bar.param.update, value=percent))

        def run() -> None:
            try:
                future.set_result(work(progress))
            except BaseException as error:  # `done` raises it again
                future.set_exception(error)

        def finish() -> None:
            self.stop()
            done(future.result)

        # A daemon, so that Ctrl-C does not wait for it.
        threading.Thread(target=run, daemon=True).start()
        if wait([future], _PATIENCE if self._document else None).done:
            finish()
            return True
        self._words.object, self._bar.value, self.layout.visible = words, shown, True
        future.add_done_callback(lambda _: later(finish))
        return False
