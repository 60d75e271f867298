# Each target makes or refreshes .venv itself.
PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS ?= $(patsubst tests/bench/%.py,%,$(wildcard tests/bench/*.py))

.PHONY: demo test lint bench board bytecode

demo: .venv/demo.installed
	@$(BIN)/astd demo $(if $(FOR),--for $(FOR)) $(if $(PORT),--port $(PORT))

# The tests start hundreds of commands, and each would compile the source anew where Python keeps no bytecode.
# Many of them wait for a server, so there are more workers than cores, and an idle one takes over from a busy one.
test: bytecode
	$(BIN)/pytest -q -n 4 --dist worksteal

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# DATA names a folder of degradation records, for the benchmarks that can use one.
# Start-up is timed with bytecode in place, as after an installation.
bench: bytecode
	@status=0; for name in $(BENCHMARKS); do \
	  PYTHONPATH=tests DATA="$(DATA)" $(BIN)/python -m bench.$$name || status=1; done; exit $$status

# The trial on an emulated arm64 board: see docs/board.md.
board: .venv/dev.installed
	$(BIN)/pytest tests/board $(if $(ONLY),-k "$(ONLY)")

bytecode: .venv/dev.installed
	@$(BIN)/python -m compileall -q common hw agent host

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	  echo "ASTD needs Python 3.11 or later. Install it, or name it: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { \
	  echo "Python's venv module is missing. On Debian, Ubuntu and Raspberry Pi OS: sudo apt install python3-venv"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing ASTD into .venv; the first time takes a minute or two."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
