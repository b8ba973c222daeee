PYTHON ?= python$(shell cat .python-version)
BIN := .venv/bin

.PHONY: demo test slow browser versions lint gallery singularities bench

demo: .venv/installed
	mkdir -p demo
	$(BIN)/nagpde decompose "x^4 - x^2 + y^2" -o demo/lemniscate.nag
	$(BIN)/nagpde solve demo/lemniscate.nag -f "x^2 + x*y - 1" --tol 1e-10 --at 0,0 -o demo/u.png
	@echo "The picture is demo/u.png"

test: .venv/installed
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not slow and not browser"

slow: .venv/installed
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

browser: .venv/installed
	$(BIN)/pip install -q -e ".[browser]"
	$(BIN)/pytest -q -m browser tests/test_page.py

versions: .venv/installed
	bash .ci/versions

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

gallery: .venv/installed
	$(BIN)/python examples/gallery.py

singularities: .venv/installed
	$(BIN)/python examples/singularities.py

bench: .venv/installed
	$(BIN)/pip install -q -e ".[bench]"
	$(BIN)/python -m benchmarks $(SECTIONS)

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[dev,bertini-real]"
	touch $@
