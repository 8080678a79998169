# Every target does its own set-up. PYTHON names the interpreter (3.11 or later); ARGS passes flags on.
PYTHON ?= python3
ENGINE ?= docker
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BIN := .venv/bin

.PHONY: run explore test test-slow test-clusters test-installs lint docs pictures bench image setup pins schema bytecode

run: .venv/.run-ready bytecode
	$(BIN)/shrinkcube run $(ARGS)

explore: .venv/.run-ready bytecode
	$(BIN)/shrinkcube explore $(ARGS)

# The tests fill the cores by themselves, so BLAS threads would only spin.
test: .venv/.dev-ready bytecode
	PATH="$(abspath $(BIN)):$(abspath $(dir $(UV))):$$PATH" OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

test-clusters:
	$(MAKE) test ARGS="-m clusters $(ARGS)"

test-slow:
	$(MAKE) test ARGS="-m slow $(ARGS)"

test-installs:
	$(MAKE) test ARGS="-m installs $(ARGS)"

lint: .venv/.dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

# A warning, such as a link that leads nowhere, fails the build.
docs: .venv/.dev-ready
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/manual
	@echo "The manual is build/manual/index.html"

pictures: .venv/.dev-ready
	PATH="$(abspath $(BIN)):$$PATH" docs/make_pictures.sh

bench: .venv/.dev-ready bytecode
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/benchmarks/run_benchmarks.py $(ARGS)

# ENGINE may also be podman or buildah. The image is told its commit only if the checkout has no changes.
image:
	$(ENGINE) build --file envs/Containerfile --tag shrinkcube \
		--build-arg REVISION="$$(test -z "$$(git status --porcelain)" && git rev-parse HEAD)" $(ARGS) .

setup: .venv/.dev-ready

# Where Python may not cache bytecode by itself, every job of a run would compile the source again.
bytecode: | .venv/pyvenv.cfg
	@$(BIN)/python -m compileall -q src

pins: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml \
		--extra explore -o envs/requirements.txt
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml \
		--all-extras --group dev -c envs/requirements.txt -o envs/requirements-dev.txt
	{ sed '/- pip:/q' envs/environment.yaml; $(UV) pip compile --quiet --python-version 3.11 --python-platform linux \
		--no-header --no-annotate pyproject.toml --extra cluster --extra s3 --extra gcs --extra azure \
		-c envs/requirements-dev.txt | sed 's/^/      - /'; \
	} > envs/environment.new && grep -q numpy== envs/environment.new && mv envs/environment.new envs/environment.yaml

schema: .venv/.run-ready
	$(BIN)/python -c 'import json; from shrinkcube.config.schema import Config; \
		print(json.dumps(Config.model_json_schema(), indent=2))' > workflow/schemas/config.schema.json

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv

.venv/pyvenv.cfg: | $(UV)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "shrinkcube needs Python 3.11 or later; name one, as in: make run PYTHON=python3.12")'
	$(UV) venv --quiet --allow-existing --python "$$($(PYTHON) -c 'import sys; print(sys.executable)')" .venv

# Without compiled bytecode every process of a run starts several times more slowly.
.venv/.run-ready: pyproject.toml envs/requirements.txt | .venv/pyvenv.cfg $(UV)
	$(UV) pip install --quiet --python .venv --compile-bytecode -r envs/requirements.txt -e .
	@touch $@

.venv/.dev-ready: pyproject.toml envs/requirements-dev.txt | .venv/pyvenv.cfg $(UV)
	$(UV) pip install --quiet --python .venv --compile-bytecode -r envs/requirements-dev.txt -e .
	@touch $@ .venv/.run-ready
