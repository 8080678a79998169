# Worker processes on this machine: what a run without a profile uses. docs/scale.md lists every key.
cluster: local
# workers: 8                    # default: one a core
# dashboard: true               # or a port, or HOST:PORT; it needs the extra `explore`
