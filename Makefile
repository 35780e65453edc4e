PYTHON ?= python3
UV ?= uv
BIN := .venv/bin

.PHONY: demo test test-oldest lint docs site lock

demo: .venv/.installed
	$(BIN)/trialswitch demo --out demo

test: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# Needs uv. Each dependency is installed at its lower bound, and the test tools as they come.
# docs/reference is left out, since its JSON schema is worded by the locked pydantic.
test-oldest:
	$(UV) venv -q --clear --python $(PYTHON) build/oldest
	$(UV) pip compile -q --python build/oldest --resolution lowest-direct --extra dask pyproject.toml -o build/oldest/versions.txt
	$(UV) pip install -q --python build/oldest -r build/oldest/versions.txt -e . hypothesis jsonschema pypdf pytest pytest-xdist
	NUMBA_CACHE_DIR=$(CURDIR)/build/oldest/kernels build/oldest/bin/pytest -n auto --maxprocesses 4 --dist worksteal \
		--deselect tests/docs/test_docs.py::test_the_reference_pages_are_current $(TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python docs/generate.py
	$(MAKE) site

# A warning fails the build, and so does a link to a page, heading or file that does not exist.
site: .venv/.dev
	$(BIN)/sphinx-build -q -E -W --keep-going -n docs build/docs

# Needs uv. The locks hold for every platform and for Python 3.11 and later.
lock:
	$(UV) pip compile -q pyproject.toml --universal --python-version 3.11 --no-header --no-annotate --all-extras -o requirements-dev.lock
	$(UV) pip compile -q pyproject.toml --universal --python-version 3.11 --no-header --no-annotate -c requirements-dev.lock -o requirements.lock

.venv/.installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q $(INSTALL_FLAGS) -r requirements.lock
	$(BIN)/pip install -q --no-deps -e .
	@# PDF output needs the Pango library, which pip cannot install.
	@$(BIN)/python -c "import weasyprint" >/dev/null 2>&1 || ! command -v apt-get >/dev/null || { \
		echo "Installing Pango with apt-get."; sudo=$$([ $$(id -u) = 0 ] || echo sudo); \
		$$sudo apt-get update -qq && $$sudo apt-get install -y -qq libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0; }
	touch $@

.venv/.dev: .venv/.installed requirements-dev.lock
	$(BIN)/pip install -q $(INSTALL_FLAGS) -r requirements-dev.lock
	touch $@
