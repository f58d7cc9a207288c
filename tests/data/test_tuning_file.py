import pytest

import plantest as pt
from plantest.data.tuning_file import read_tuning, write_tuning
from tests.plants import tanks


def test_a_name_wins_over_a_wildcard_and_the_start_can_be_set(tmp_path):
    path = tmp_path / "tuning.toml"
    path.write_text('[initial_sd]\ntank2.level = 0.3\n"tank*.level" = 0.1\n[initial]\n"tank1.level" = 2.5\n')
    data = pt.simulate(tanks(3), 0.1).data.assign(LT1=None, LT2=None)
    result = pt.estimate(tanks(3), data, tuning=path)
    assert result.sd.iloc[0][["tank1.level", "tank2.level"]].tolist() == pytest.approx([0.1, 0.3])
    assert result.mean["tank1.level"].iloc[0] == 2.5


def test_a_tuning_is_read_back_as_it_was_written(tmp_path):
    tuning = pt.Tuning(
        noise={"a.x*": 1 / 3}, sensor_sd={'T "1"': 0.1}, track={"a.k": {"drift": 1e-7}}, time_unit="h"
    )
    write_tuning(tuning, tmp_path / "tuning.toml", {"a.x*": "two\nlines"})
    assert read_tuning(tmp_path / "tuning.toml") == tuning


def test_a_tuning_pasted_from_a_page_is_read(tmp_path):
    text = '```toml\nformat\xa0=\u202f1\n\u200b[sensor_sd]  # it\'s "new\n"A\xa0B" =\xa00.5\n```\n'
    (tmp_path / "tuning.toml").write_text(text, encoding="utf-8")
    assert read_tuning(tmp_path / "tuning.toml") == pt.Tuning(sensor_sd={"A\xa0B": 0.5})


def test_an_empty_tuning_is_pointed_out(tmp_path):
    (tmp_path / "tuning.toml").touch()
    with pytest.warns(pt.PlantestWarning, match="holds no tuning"):
        assert read_tuning(tmp_path / "tuning.toml") == pt.Tuning()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[noise", "not valid TOML"),
        ("[nois]\n", "Did you mean noise"),
        ('[noise]\n"tank1.level" = -1', "zero or more"),
        ('[noise]\n"tank1.levl" = 1', "Did you mean tank1.level"),
        ('[sensor_sd]\nLT1 = "big"', "finite number"),
        ("format = 99", "format 99"),
        ('format = "1"', "format must be a number, not '1'. Write format = 1, without quotes"),
        ("format = true", "format must be a number"),
        ("format = 0", "Write format = 1"),
        ('time_unit = "s"', "time in s"),
        ("[sensor_sd]\nLT1 = 0,02", "line 2.*decimal point, not a comma. The line is: LT1 = 0,02"),
        ("[sensor_sd]\nLT1 = .02\n", "digit on each side"),
        ("[noise]\ntank*.level = 1\n", "wildcard.*needs quotes"),
        ("time_unit = h\n", "Text needs quotes"),
        ("time_unit = “h”\n", "straight quotes"),
        ('[noise]\n"tank1.level" = 1\ntank1.level = 2', "tank1.level is given twice"),
    ],
)
def test_a_broken_file_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    with pytest.raises(pt.InputError, match=f"bad.toml.*{cause}"):
        pt.estimate(tanks(), pt.simulate(tanks(), 0.1).data, tuning=tmp_path / "bad.toml")
