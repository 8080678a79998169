"""A keeper's side of its folder: whether the cluster is still wanted, and what to tell the jobs."""

import pickle
import signal
import traceback
from contextlib import ExitStack, suppress

from shrinkcube.cluster.dashboard import published
from shrinkcube.cluster.keeper import Contact, Keeper
from shrinkcube.cluster.secrets import Secrets
from shrinkcube.config.profile import ClusterConfig
from shrinkcube.errors import RunError, UsageError
from shrinkcube.files import write_file


class Keeping:
    def __init__(self, cluster: ClusterConfig, keeper: Keeper, secrets: Secrets, stack: ExitStack) -> None:
        self.cluster, self.keeper, self.secrets, self._stack = cluster, keeper, secrets, stack
        self._signalled = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(self, "_signalled", True))

    def is_wanted(self) -> bool:
        return not self._signalled and self.keeper.wanted.exists() and not self.keeper.has_ended("owner")

    def announce(self, contact: Contact, dashboard_link: str | None) -> None:
        if self.cluster.dashboard and dashboard_link:
            self._stack.enter_context(published(self.keeper.out, dashboard_link))
        self._stack.callback(self.keeper.contact.unlink, missing_ok=True)
        write_file(self.keeper.contact, pickle.dumps(contact))

    def give_up(self, error: BaseException) -> None:
        traceback.print_exception(error)
        cause = self.secrets.hidden(str(error))
        if not isinstance(error, RunError | UsageError):
            cause = f"{self.cluster.cluster} failed with {type(error).__name__}: {cause[:2000]}"
        with suppress(OSError):
            # The first error is the cause, and a failure to close may follow it.
            if self.keeper.folder.exists() and not self.keeper.error.exists():
                write_file(self.keeper.error, cause)
