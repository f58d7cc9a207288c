"""Every column gets its place, as a key, a quality, a unit or a value; or the file is refused."""

import shlex

import numpy as np
import pytest

from plantest.errors import InputError
from tests.data.reader.layouts import mistakes, random_layout

NAN = np.nan
WARM = [61.2, 61.4, 61.7, 61.5, 61.9, 62.1, 61.8, 61.6]
HOT = [91.2, 91.5, 91.4, 91.8, 91.6, 91.9, 92.2, 92.0]


def rows(header, *columns):
    """A table with a row each minute from 08:00, unless the header has no time in front."""
    timed = header.startswith("time,")
    lines = [
        ",".join([f"2024-05-14 08:{minute:02}:00"] * timed + [str(cell) for cell in cells])
        for minute, cells in enumerate(zip(*columns, strict=True))
    ]
    return "\n".join([header, *lines])


def in_turns(header, first, second, seconds=0):
    """Two series by turns, with these labels, the second some seconds after the first."""
    lines = [
        f"2024-05-14 08:{minute:02}:{late:02},{label},{values[minute]}"
        for minute in range(len(WARM))
        for label, values, late in ((first, WARM, 0), (second, HOT, seconds))
    ]
    return "\n".join([header, *lines])


def series(table):
    return {tag: table.frame[tag].dropna().tolist() for tag in table.frame}


def spoilt(values, filler, at=(2, 5)):
    return [filler if row in at else value for row, value in enumerate(values)]


@pytest.mark.parametrize(
    "seeds",
    [range(25), range(25, 50), range(50, 75), [*range(75, 100), 10105, 10620, 500041, 500383, 500509]],
)
def test_random_layouts_are_read_right_or_refused_with_the_cause(read, seeds):
    refused = 0
    for seed in seeds:
        export = random_layout(seed)
        try:
            table = read(export.text.rstrip("\n"))
        except InputError as error:
            assert any(heading in str(error) for heading in export.invented), seed
            assert "-column " in str(error) or "--good-quality" in str(error), seed
            table, refused = read(export.text.rstrip("\n"), **export.options), refused + 1
        assert mistakes(table, export) == [], seed
    assert refused < len(seeds) / 2


def test_readings_that_the_notes_set_aside_are_gone(read):
    table = read(
        rows(
            "time,Value,UnitsAbbreviation,Good,Questionable,Substituted,Annotated",
            [61.2, 61.4, 246, 61.5, 61.9, 62.1],
            ["°C"] * 6,
            spoilt([True] * 6, False, [2]),
            spoilt([False] * 6, True, [3]),
            *[[False] * 6] * 2,
        )
    )
    np.testing.assert_array_equal(table.frame["Value"], [61.2, 61.4, NAN, NAN, 61.9, 62.1])
    assert (table.units, table.bad) == ({"Value": "°C"}, {"Value": 2})
    assert any(note.startswith("Set aside 2 readings") for note in table.notes)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("time,Value,Remark,Quality", [spoilt(WARM, 246), ["auto"] * 8, spoilt(["Good"] * 8, "Bad")]),
        ("time,Valid,Value,Unit", [spoilt([1] * 8, 0), spoilt(WARM, 61.0), ["°C"] * 8]),
        ("time,Value,Quality,Valid", [spoilt(WARM, 0), spoilt([192] * 8, 0), spoilt([1] * 8, 0)]),
    ],
)
def test_a_quality_finds_its_value_and_counts_each_reading_once(read, header, columns):
    table = read(rows(header, *columns))
    np.testing.assert_array_equal(table.frame["Value"], spoilt(WARM, NAN))
    assert [note.split()[2] for note in table.notes if note.startswith("Set aside")] == ["2"]


@pytest.mark.parametrize(
    ("heading", "good", "bad", "filler"),
    [("Confidence", 100, 0, 0), ("Zustand", "frisch", "alt", 0), ("Health", 0, 5, -9999), ("X", "", "E", 0)],
)
def test_a_column_whose_rare_values_go_with_zeros_or_jumps_is_a_status(read, heading, good, bad, filler):
    text = rows(f"time,Tag,Value,{heading}", ["TT1"] * 8, spoilt(WARM, filler), spoilt([good] * 8, bad))
    table = read(text)
    np.testing.assert_array_equal(table.frame["TT1"], spoilt(WARM, NAN))
    assert any(f"{heading} is read as a quality" in note for note in table.notes)
    assert read(text, ignore_column=heading).frame["TT1"].tolist() == spoilt(WARM, filler)


@pytest.mark.parametrize(
    ("heading", "codes"), [("Score", [100, 99, 0, 97, 98, 3, 96, 100]), ("Count", spoilt([60] * 8, 0))]
)
def test_a_score_or_a_count_that_falls_with_the_readings_is_a_status(read, heading, codes):
    table = read(rows(f"time,Tag,Value,{heading}", ["TT1"] * 8, spoilt(WARM, 0), codes))
    np.testing.assert_array_equal(table.frame["TT1"], spoilt(WARM, NAN))


@pytest.mark.parametrize(
    ("heading", "good", "bad"), [("Alarm", "NR", "IOP"), ("PLC1_link", 1, 0), ("Trust (%)", 100, 0)]
)
def test_a_heading_does_not_excuse_a_column_that_marks_an_outage(read, heading, good, bad):
    with pytest.raises(InputError, match="--quality-column"):
        read(rows(f"time,TT1,TT2,{heading}", spoilt(WARM, 0), spoilt(HOT, 0), spoilt([good] * 8, bad)))


def test_a_pump_that_stops_is_no_status(read):
    table = read(rows("time,FT1,Pump", spoilt(WARM, 0), spoilt([1] * 8, 0)))
    assert series(table) == {"FT1": spoilt(WARM, 0), "Pump": spoilt([1] * 8, 0)}


@pytest.mark.parametrize(("good", "bad"), [(1.0, 0.25), (99.5, 0), (262336, 0), ("Running", "Stopped")])
def test_unknown_codes_that_go_with_the_loss_of_all_readings_are_refused(read, good, bad):
    with pytest.raises(InputError, match="--quality-column Zork"):
        read(rows("time,TT1,TT2,Zork", spoilt(WARM, 0), spoilt(HOT, 0), spoilt([good] * 8, bad)))


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("Anregung", [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]),
        ("Zugabe", [0] * 16 + [5] * 6),
        ("TT1_HI", [0] * 10 + [1] * 5 + [0] * 7),
        ("Zork", ["Fill"] * 11 + ["Heat"] * 11),
    ],
)
def test_readings_that_follow_an_input_or_a_phase_are_kept(read, heading, labels):
    values = [(WARM if label == labels[0] else HOT)[row % 8] for row, label in enumerate(labels)]
    assert series(read(rows(f"time,TT1,{heading}", values, labels)))["TT1"] == values


@pytest.mark.parametrize(("full", "less"), [(100, 80), ("100.0", 98.3), (1, 0.75)])
def test_sound_readings_with_a_high_score_are_kept_with_a_note(read, full, less):
    table = read(rows("time,Tag,Value,PercentGood", ["TT1"] * 8, WARM, spoilt([full] * 8, less)))
    assert series(table) == {"TT1": WARM}
    assert any("--quality-column PercentGood" in note for note in table.notes)


@pytest.mark.parametrize(
    "scores",
    [
        [100, 100, 80, 100, 100, 80, 100, 100],
        [100, 80, 0, 100, 100, 0, 100, 100],
        [100, 99, 60, 97, 98, 60, 96, 100],
    ],
)
def test_zeros_are_set_aside_whatever_their_score(read, scores):
    table = read(rows("time,Tag,Value,PercentGood", ["TT1"] * 8, spoilt(WARM, 0), scores))
    np.testing.assert_array_equal(table.frame["TT1"], spoilt(WARM, NAN))


def test_a_high_score_that_covers_some_zeros_is_refused(read):
    values, scores = spoilt(WARM + WARM, 0, [2]), spoilt([100] * 16, 80, [2, 7, 12])
    with pytest.raises(InputError, match="--quality-column PercentGood"):
        read(rows("time,Tag,Value,PercentGood", ["TT1"] * 16, values, scores))


def episodes(heading, usual, marked, change):
    """Two tags, and a column that marks two episodes in which they are changed."""
    during = np.isin(np.arange(200) // 10, [4, 5, 14])
    values = np.array([61.0, 3.1]) * (1 + 0.003 * np.random.default_rng(0).normal(size=(200, 2)))
    values = np.round(np.where(during[:, None], change(values), values), 5)
    return values, rows(f"t,TT1,PT1,{heading}", range(200), *values.T, np.where(during, marked, usual))


@pytest.mark.parametrize(
    ("heading", "usual", "marked"),
    [("anomaly", 0, 1), ("faultNumber", 0, 4), ("Zork", 0, 1), ("Normal/Attack", "Normal", "Attack")],
)
def test_episodes_that_shift_every_tag_are_kept_with_a_note(read, heading, usual, marked):
    values, text = episodes(heading, usual, marked, lambda values: 1.2 * values)
    table = read(text)
    assert list(table.frame) == ["TT1", "PT1"] + [heading] * (usual == 0)
    np.testing.assert_array_equal(table.frame[["TT1", "PT1"]], values)
    assert any("TT1 and PT1 shift" in note for note in table.notes)


@pytest.mark.parametrize(
    "change",
    [
        lambda values: 0 * values,
        lambda values: values - [61.0, 3.1],
        lambda values: values * [1.2, 0],
        lambda values: 1.2 * values[np.arange(200) // 100],
        lambda values: values[np.where(np.arange(200) < 100, 39, 139)],
    ],
    ids=["zero", "noise about zero", "one at zero", "stuck", "frozen"],
)
def test_episodes_in_which_readings_are_lost_are_refused(read, change):
    with pytest.raises(InputError, match="--quality-column anomaly"):
        read(episodes("anomaly", 0, 1, change)[1])


def test_one_rare_status_is_found_in_a_long_record(read):
    values = np.round(60 + np.random.default_rng(0).normal(size=6000), 3)
    marks = np.where(np.arange(6000) % 100 == 50, "alt", "frisch")
    marks[4321] = "weg"
    written = np.where(marks == "frisch", values, 0)
    table = read(rows("t,Tag,Value,Zork", range(6000), ["TT1"] * 6000, written, marks))
    assert series(table) == {"TT1": values[marks == "frisch"].tolist()}


def test_marks_that_the_readings_do_not_explain_are_refused_with_options_that_work(read):
    text = rows("time,Tag,Value,Kenn", ["TT1"] * 8, WARM, spoilt(["A"] * 8, "S"))
    with pytest.raises(InputError, match=r"line 4: Kenn .* --ignore-column Kenn") as refusal:
        read(text)
    advice = shlex.split(str(refusal.value).partition("use ")[2].partition(";")[0])
    assert advice == ["--quality-column", "Kenn", "--good-quality", "A"]
    table = read(text, quality_column="Kenn", good_quality="A")
    np.testing.assert_array_equal(table.frame["TT1"], spoilt(WARM, NAN))
    assert series(read(text, ignore_column="Kenn")) == {"TT1": WARM}


@pytest.mark.parametrize("seconds", [0, 7, 30])
@pytest.mark.parametrize(
    ("header", "first", "second", "tags"),
    [
        ("time,equipment,tag,value", "R1,temperature", "R2,temperature", "R1.temperature R2.temperature"),
        ("time,tag,Behälter,value", "T,nord", "T,süd", "nord.T süd.T"),
        ("time,Zork,tag,value", ",T", "B,T", "T B.T"),
        ("time,Phase,tag,value", "L1,current", "L2,current", "L1.current L2.current"),
        ("time,Data Source,Value", "TT1", "PT1", "TT1 PT1"),
        ("time,Herkunft,Value", "inlet", "outlet", "inlet outlet"),
        ("time,Strang,Druck,Temp", "A,2.5", "B,3.5", "A.Temp B.Temp"),
    ],
)
def test_a_column_that_splits_the_rows_is_a_key(read, header, first, second, tags, seconds):
    found = series(read(in_turns(header, first, second, seconds)))
    assert [found[tag] for tag in tags.split()] == [WARM, HOT]


def test_series_that_follow_one_another_in_the_file_are_all_kept(read):
    lines = [
        f"{tag},2024-05-14 08:0{minute}:00,{values[minute]}"
        for tag, values in (("TT1", WARM), ("PT1", HOT))
        for minute in range(3)
    ]
    assert series(read("\n".join(["Data Source,Time,Value", *lines]))) == {"TT1": WARM[:3], "PT1": HOT[:3]}


@pytest.mark.parametrize("header", ["time,Zork,Temp", "time,Zork,Tag,Value"])
def test_series_logged_one_after_another_are_not_joined_unasked(read, header):
    columns = [["A"] * 8 + ["B"] * 8, *[["Temp"] * 16] * ("Tag" in header), WARM + HOT]
    with pytest.raises(InputError, match="--key-column Zork"):
        read(rows(header, *columns))
    assert list(series(read(rows(header, *columns), key_column="Zork")).values()) == [WARM, HOT]


def test_two_keys_that_show_only_together_are_not_passed_over(read):
    pick = np.random.default_rng(0)
    vessels, tags = pick.choice([101, 205], 200), pick.choice(["TT1", "PT1"], 200)
    values = np.where((vessels == 101) == (tags == "TT1"), 50, 10) + vessels / 20 + pick.normal(0, 0.1, 200)
    columns = (
        pick.exponential(size=200).cumsum(),
        tags,
        vessels,
        pick.choice(["Ada", "Bo", "Cy"], 200),
        values,
    )
    with pytest.raises(InputError, match=r"--key-column W(o|as)"):
        read(rows("t,Was,Wo,Wer,Value", *columns))


def test_batches_and_operators_split_nothing(read):
    batches, operators = ["B-17"] * 4 + ["B-18"] * 4, ["Ada", "Ada", "Bo", "Ada", "Bo", "Bo", "Bo", "Ada"]
    table = read(rows("time,Tag,Value,Batch,Operator", ["TT1"] * 8, WARM, batches, operators))
    assert series(table) == {"TT1": WARM}
    assert any(note.startswith("Left out") and "Batch and Operator" in note for note in table.notes)


def test_options_name_columns_that_exist_and_give_each_one_role(read):
    text = rows("time,TT1,State", WARM, ["a"] * 8)
    with pytest.raises(InputError, match=r"--key-column: there is no column Stat\. Did you mean State"):
        read(text, key_column="Stat")
    with pytest.raises(InputError, match="State is named by both --key-column and --ignore-column"):
        read(text, key_column="State", ignore_column="State")


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("time,A,B / 0,61.2 °C,3.11 bar / 1,61.4 °C,3.12 bar", {"A": "°C", "B": "bar"}),
        ("time;A;B / 0;61,2%;3,11m3/h / 1;61,4%;3,12m3/h", {"A": "%", "B": "m3/h"}),
        ("time,A,B / 0,61.2 kg,3.11 bar / 1,61400 g,312 kPa", {"A": "kg", "B": "bar"}),
        ("time,A,Masz,B,Masz2 / 0,61.2,kg,3.11,bar / 1,61.4,kg,312,kPa", {"A": "kg", "B": "bar"}),
    ],
)
def test_units_in_cells_and_beside_them(read, text, units):
    table = read(text)
    np.testing.assert_allclose(table.frame, [[61.2, 3.11], [61.4, 3.12]])
    assert table.units == units


def test_a_unit_in_the_cells_that_contradicts_the_heading_is_noted(read):
    table = read("time,A (degC),B (KG/HR) / 0,61.2 °F,3.11 kg/h / 1,61.4 °F,3.12 kg/h")
    assert table.units == {"A": "°F", "B": "kg/h"}
    assert [note.split(",")[0] for note in table.notes] == [
        "Readings of A are said to be both in °F and in degC"
    ]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("TT2", [192, 193, 192, 192, 194, 192, 193, 192]),
        ("Drehzahl", spoilt([192] * 8, 195)),
        ("rpm", spoilt([192] * 8, 0)),
        ("N (1/min)", spoilt([192] * 8, 0)),
    ],
)
def test_a_tag_that_stands_at_192_is_no_quality(read, heading, values):
    assert list(series(read(rows(f"time,TT1,{heading}", WARM, values))).values()) == [WARM, values]


def test_a_column_that_its_codes_make_a_quality_is_named(read):
    table = read(rows("time,TT1,Zork", WARM, spoilt([192] * 8, 0)))
    np.testing.assert_array_equal(table.frame["TT1"], spoilt(WARM, NAN))
    assert any("--value-column Zork" in note for note in table.notes)


def test_the_state_of_a_machine_is_not_taken_for_its_name(read):
    states = ["NORMAL"] * 3 + ["BROKEN", "RECOVERING"] + ["NORMAL"] * 3
    assert series(read(rows("time,machine_status,TT1,TT2", states, WARM, HOT))) == {"TT1": WARM, "TT2": HOT}


@pytest.mark.parametrize("filler", [0, 58.5])
def test_a_tag_that_is_dead_throughout_does_not_pass_for_sound(read, filler):
    columns = [*range(8)] * 2, ["TT1"] * 8 + ["TT2"] * 8, WARM + [filler] * 8, [100] * 8 + [0] * 8
    text = rows("t,Tag,Value,Confidence", *columns)
    with pytest.raises(InputError, match=r"line 10: .* --quality-column Confidence --good-quality 100"):
        read(text)
    assert series(read(text, quality_column="Confidence", good_quality="100")) == {"TT1": WARM, "TT2": []}


def test_a_tag_that_is_zero_throughout_under_a_code_of_zero_is_noted(read):
    columns = [*range(8)] * 2, ["TT1"] * 8 + ["TT2"] * 8, WARM + [0] * 8, [1] * 8 + [0] * 8
    assert any("--quality-column Zork" in note for note in read(rows("t,Tag,Value,Zork", *columns)).notes)


def test_readings_that_stick_at_a_likely_value_show_a_status(read):
    table = read(rows("time,Tag,Value,Zork", ["TT1"] * 13, WARM + [61.75] * 5, ["A"] * 8 + ["X"] * 5))
    assert series(table) == {"TT1": WARM}


def test_brief_labelled_episodes_are_no_second_series(read):
    marked = np.isin(np.arange(40), [10, 11, 12, 20, 21, 30, 31])
    values = np.round(np.tile(WARM, 5) + 2.5 * marked, 1)
    table = read(rows("time,TT1,Attack", values, np.where(marked, "Attack", "Normal")))
    assert series(table) == {"TT1": values.tolist()}
