"""A stand-in for `python` that forks a server which has already imported the large libraries.

Imports take longer than all else in a small run, and each Snakemake job repeats them. A forked command is still a
process of its own, with the caller's arguments, folder, environment and streams. With a PYTHONPATH of its own it
imports shrinkcube afresh.

Its sys.executable is the stand-in, so its jobs are forked too. It is a child of the server, and all forks share
one hash seed: a test of signals, of process trees or of what is imported needs the real interpreter.

    fork_server.py serve FD STAND_IN          answer on this listening socket
    fork_server.py call SOCKET ARGUMENT...    as `python ARGUMENT...`, for `-m MODULE` or a script
"""

import atexit
import marshal
import os
import socket
import sys
from contextlib import contextmanager, suppress

LIBRARIES = [
    "dask.array",
    "distributed",
    "fontTools.subset",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "matplotlib.figure",
    "multiprocessing.spawn",  # so that it notes the real interpreter
    "nbformat",
    "pydantic.main",
    "rich.progress",
    "s3fs",
    "scipy.optimize",
    "scipy.special",
    "scipy.stats",
    "shrinkcube.cli",
    "shrinkcube.pipeline.job",
    "shrinkcube.pipeline.launch",
    "shrinkcube.pipeline.workers",
    "smart_open",
    "snakemake.cli",
    "snakemake.report.html_reporter",
    "typer",
    "xarray",
    "zarr",
]


def call(address, arguments):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], [0, 1, 2])
        server.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))
        return server.recv(1)[0]


def reap():
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def serve(listener):
    """Fork for each caller. This returns only in a forked process, with the connection to its caller."""
    import gc
    import signal
    from importlib import import_module

    gc.disable()
    for name in LIBRARIES:
        import_module(name)
    sources = import_module("shrinkcube.sources")
    sources.imported_files(*sources.PACKAGE.rglob("*.py"))  # parsed once, for every run's fingerprints
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    signal.signal(signal.SIGCHLD, lambda *_: reap())
    while True:
        caller, _ = listener.accept()
        if not os.fork():
            break
        caller.close()
    listener.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if not (pid := os.fork()):
        return caller
    # This process stays to report the exit status, as a shell would give it.
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    caller.sendall(bytes([status if status >= 0 else 128 - status]))
    os._exit(0)


def run_for(caller):
    """Take on the caller's streams, folder and environment, and run its command."""
    import runpy
    import site
    import tempfile
    from types import ModuleType

    import dask.config

    with caller, caller.makefile("rb") as request:
        for number, stream in enumerate(socket.recv_fds(caller, 1, 3)[1]):
            os.dup2(stream, number)
            os.close(stream)
        arguments, folder, environment = marshal.load(request)
    os.chdir(folder)
    if environment.get("PYTHONPATH") != os.environ.get("PYTHONPATH"):
        for name in [name for name in sys.modules if name.split(".")[0] == "shrinkcube"]:
            del sys.modules[name]
    os.environ.clear()
    os.environ.update(environment)
    # These two have read the server's environment.
    tempfile.tempdir = None
    dask.config.refresh()
    is_module = arguments[0] == "-m"
    sys.argv = arguments[1:] if is_module else arguments
    home = folder if is_module else os.path.dirname(os.path.abspath(arguments[0]))
    sys.path[:1] = [home, *filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))]
    sys.modules.pop("sitecustomize", None)
    site.execsitecustomize()
    if is_module:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        # Not runpy, which would take the script's names away before the exit handlers run.
        main = sys.modules["__main__"] = ModuleType("__main__")
        main.__file__ = sys.argv[0]
        with open(sys.argv[0], "rb") as script:
            code = compile(script.read(), sys.argv[0], "exec")
        exec(code, vars(main))


@contextmanager
def quick_exit():
    """Exit as usual up to the last exit handler, but free no modules: that would copy most of the server's pages."""
    status = 1

    @atexit.register
    def leave():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)

    try:
        yield
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        raise
    status = 0


if __name__ == "__main__":
    role, address, *words = sys.argv[1:]
    if role == "call":
        sys.exit(call(address, words))
    with quick_exit():
        connection = serve(socket.socket(fileno=int(address)))
        [sys.executable] = words
        run_for(connection)
