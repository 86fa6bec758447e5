"""No files import each other in a circle. pyproject.toml holds the layers, for `lint-imports`."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest

PACKAGES = ("hessmpc", "hessmpc_service", "hessmpc_optimization", "hessmpc_plant")


def circle_in(*packages):
    """Imports inside a function or under TYPE_CHECKING count like any other."""
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_files_import_each_other_in_a_circle():
    assert " -> ".join(circle_in(*PACKAGES)) == ""


@pytest.mark.parametrize("hidden_by", ["def later():", "if TYPE_CHECKING:"])
def test_a_circle_is_found_though_python_would_run_it(hidden_by, tmp_path, monkeypatch):
    package = tmp_path / "circular"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "one.py").write_text("import circular.two\n")
    (package / "two.py").write_text(f"{hidden_by}\n    import circular.one\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(circle_in("circular")) == {"circular.one", "circular.two"}
