# The linters are those of `make lint`, at the versions pinned in envs/, so a commit and CI cannot disagree.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy, import-linter, snakefmt and snakemake --lint
        entry: make lint
        language: system
        files: (\.py|\.smk|Snakefile|pyproject\.toml)$
        pass_filenames: false
