"""Keep credentials out of what a cluster's library prints and raises."""

import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# The names of options and variables that may hold a credential.
_SECRET_NAME = re.compile(
    r"token|secret|passw|credential|key(_id)?$|connection_string|^env(iron|ironment|_vars)?$", re.IGNORECASE
)
# Hiding a shorter value, such as a count of threads, would garble every message.
_SHORTEST = 6


def without_login(text: str) -> str:
    """The text with no user or password in any URL."""
    return re.sub(r"(?<=://)[^/\s]+@", "", text)


class Secrets:
    """The values to hide. At first, those of the environment's variables that are named like credentials."""

    def __init__(self) -> None:
        self._values: list[str] = []
        self.add_named(dict(os.environ))

    def add(self, value: str) -> None:
        lines = [line for line in map(str.strip, value.splitlines()) if len(line) >= _SHORTEST]
        self._values = sorted({*self._values, *lines}, key=len, reverse=True)

    def add_named(self, options: Any, is_secret: bool = False) -> None:
        """Add each value that is under a key named like a credential, at any depth."""
        if isinstance(options, dict):
            for key, value in options.items():
                self.add_named(value, is_secret or bool(_SECRET_NAME.search(str(key))))
        elif isinstance(options, list):
            for value in options:
                self.add_named(value, is_secret)
        elif is_secret:
            self.add(str(options))

    def hidden(self, text: str) -> str:
        for value in self._values:
            text = text.replace(value, "***")
        return without_login(text)

    @contextmanager
    def hidden_in_output(self) -> Iterator[None]:
        """Filter all that this process and its children print from now on. After the block it is discarded."""
        (source, sink), log = os.pipe(), os.dup(2)

        def copy() -> None:
            with open(source, errors="replace") as lines:
                for line in lines:
                    with suppress(OSError):
                        os.write(log, self.hidden(line).encode())

        def send_output_to(descriptor: int) -> None:
            for number, stream in enumerate((sys.stdout, sys.stderr), start=1):
                stream.flush()
                os.dup2(descriptor, number)
            os.close(descriptor)

        copier = threading.Thread(target=copy, daemon=True)
        copier.start()
        send_output_to(sink)
        try:
            yield
        finally:
            send_output_to(os.open(os.devnull, os.O_WRONLY))
            copier.join(0.5)  # a child may still hold the pipe
