# make book        execute every chapter and build the HTML (ARGS="--stored" runs nothing)
# make test        run the tests and doctests, and check every stored notebook output
# make notebooks   refresh the stored outputs (ONLY=04-decomposition for one chapter)
# make lab         open the notebooks in JupyterLab
# make lint        check style and types
#
# Each first installs the pinned dependencies into .venv (PYTHON=python3.13 picks its Python).

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
READY = $(VENV)/.installed

.PHONY: book test notebooks lab lint

book: $(READY)
	$(BIN)/python -m halmdp book $(ARGS)

test: $(READY)
	$(BIN)/python -m pytest -n logical --maxprocesses 4 $(ARGS)

notebooks: $(READY)
	$(BIN)/python -m halmdp.book.refresh $(ONLY)

lab: $(READY)
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/python -m jupyterlab notebooks

lint: $(READY)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy halmdp

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("halmdp needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt -e ".[book,test]"
	$(BIN)/python -m compileall -q halmdp # as pip does, but for an editable install
	touch $@
