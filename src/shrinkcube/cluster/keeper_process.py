"""The program of a keeper. It reads its settings from standard input, and its output is the cluster's log."""

import os
import pickle
import sys
from contextlib import ExitStack

from shrinkcube.cluster.keeper import Keeper
from shrinkcube.cluster.keeping import Keeping
from shrinkcube.cluster.secrets import Secrets
from shrinkcube.config.profile import ClusterClassConfig


def main() -> None:
    os.environ.pop("PYTHONSAFEPATH", None)
    cluster, out, name = pickle.load(sys.stdin.buffer)
    secrets = Secrets()
    with secrets.hidden_in_output(), ExitStack() as stack:
        keeping = Keeping(cluster, Keeper(out, name), secrets, stack)
        try:
            if isinstance(cluster, ClusterClassConfig):
                from shrinkcube.cluster.class_lifetime import keep_class_cluster

                keep_class_cluster(cluster, keeping)
            else:
                from shrinkcube.cluster.batch_scheduler import keep_batch_scheduler

                keep_batch_scheduler(keeping)
        except Exception as error:
            keeping.give_up(error)
    os._exit(0)


if __name__ == "__main__":
    main()
