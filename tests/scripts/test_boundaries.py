"""The check that keeps underscored names inside their layer, on a small made-up package."""

import pytest

from scripts.support.boundaries import violations

FILES = {
    "pyproject.toml": '[[tool.importlinter.contracts]]\ntype = "layers"\nlayers = ["runs", "model | data"]',
    "plantest/model/plant.py": """
_CACHE = {}

class Plant:
    def __init__(self):
        self._units, self._inputs = {}, {}

    def _claim(self, other):
        return other._units, other._inputs
""",
    "plantest/runs/run.py": """
class Run:
    def __init__(self):
        self._inputs, self._rows = [], []
""",
}


def found(root, text, file="plantest/runs/planted.py"):
    for name, content in (FILES | {file: text}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(content)
    return violations(root)


@pytest.mark.parametrize(
    "file", ["plantest/runs/planted.py", "plantest/data/planted.py", "scripts/planted.py"]
)
@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("len(plant._units)", "_units"),
        ("setup.plant._units = {}", "_units"),
        ("plant._claim(other)", "_claim"),
        ("plant._inputs", "_inputs"),  # runs has a field of that name too
        ("class Wider(Plant): size = lambda self: len(self._units)", "_units"),
        ("class Report: size = lambda self, plant: len(plant._inputs)", "_inputs"),
        ("getattr(plant, '_units', None)", "_units"),
        ("vars(plant)['_units']", "_units"),
        ("patch.object(plant, '_CACHE', {})", "_CACHE"),
        ("from plantest.model.plant import _CACHE", "_CACHE"),
        ("import plantest.model._tank", "_tank"),
    ],
)
def test_a_planted_use_is_caught(tmp_path, file, text, name):
    (line,) = found(tmp_path, text, file)
    assert line.startswith(f"{file}:1: {name} belongs to model")


def test_so_are_a_relative_import_and_a_look_upwards(tmp_path):
    assert found(tmp_path, "from ..model.plant import _CACHE\nrun._rows", "plantest/data/planted.py") == [
        "plantest/data/planted.py:1: _CACHE belongs to model",
        "plantest/data/planted.py:2: _rows belongs to runs",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "run._rows",
        "class Longer(Run): size = lambda self: len(self._inputs)",
        "row._replace(time=0)._asdict(), row._fields, plant.__dict__",
        "from plantest.runs.run import _helper",
        "class Rows:\n def same(self, other: 'Rows'): return self._inputs == other._inputs",
        "class Rows:\n def load(cls): made = cls(); made._inputs = []",
        "library._internal",
        "library._units  # third party",
    ],
)
def test_a_layers_own_names_and_those_of_libraries_pass(tmp_path, text):
    assert found(tmp_path, text) == []
