"""Hand one job to the run's job server (shrinkcube.pipeline.server), and exit as the job does."""

import json
import os
import socket
import sys

name = sys.argv[1]
key = json.loads(os.environ["SHRINKCUBE_KEYS"])[name]
with socket.socket(socket.AF_UNIX) as server:
    server.connect(os.environ["SHRINKCUBE_SOCKET"])
    socket.send_fds(server, [json.dumps([name, key]).encode()], [sys.stdout.fileno(), sys.stderr.fileno()])
    status = server.recv(1)
sys.exit(status[0] if status else "the job was killed or interrupted")
