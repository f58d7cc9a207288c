import pytest

PLANT = '''
import plantest as pt

class Lag(pt.Unit):
    """No worker can import this class."""

def plant(rate=1.0):
    unit = Lag("lag")
    x = unit.state("x", 0.0, noise=1.0)
    unit.derivative(x, unit.parameter("push", 0.0) - rate * x + unit.parameter("growth", 0.0) * x**3)
    sheet = pt.Flowsheet(dt=0.1)
    sheet.add(unit)
    sheet.sensor("X", "lag.x", 0.5)
    return sheet
'''


@pytest.fixture
def written(tmp_path):
    """Writes a study of a user's plant, a first-order lag, and gives its path."""
    (tmp_path / "lag.py").write_text(PLANT)

    def write(text):
        (tmp_path / "study.toml").write_text(f'format = 1\nplant = "lag.py"\n{text}\n')
        return tmp_path / "study.toml"

    return write
