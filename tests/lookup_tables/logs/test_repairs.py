"""Nothing is guessed or mended in silence."""

import numpy as np
import pytest

from hil.score import score
from lookup_tables.errors import InputError, InputWarning, RepairWarning
from lookup_tables.files import LARGEST_FILE_BYTES
from lookup_tables.logs import Log, Reading, read_log
from tests.support.cells import plain_cell
from tests.support.exports import ROWS, assert_is_the_test, hms, lines

OURS = "time_s,current_a,voltage_v,temperature_c"
PLAIN = "Time (s),Current (A),Voltage (V),Temp (C)"


@pytest.fixture
def read(tmp_path):
    def read(text, **reading):
        (tmp_path / "log.csv").write_text(text)
        return read_log(tmp_path / "log.csv", Reading(**reading))

    return read


def at_times(times_s, header=OURS, more=lambda _: ""):
    return header + "\n" + "".join(f"{it},2,3.7,25{more(it)}\n" for it in times_s)


@pytest.mark.parametrize(
    ("times_s", "mended_s", "message"),
    [
        ([0, 1, 1, 2, 2], [0, 1, 1, 2, 2], "repeat a time, kept: 2"),
        ([10, 11, 12, 0, 14, 15, 16], [10, 11, 12, 12, 14, 15, 16], "go back in time.*: 1"),
        ([1, 2, 3, 4, 5, 1, 2, 3, 4], list(range(1, 10)), "restarts of the clock, joined up: 1"),
        ([0, 1, "", 3], [0, 1, 3], "dropped: 1"),
    ],
)
def test_a_bad_clock_is_mended_and_counted(read, times_s, mended_s, message):
    with pytest.warns(RepairWarning, match=message):
        assert read(at_times(times_s)).time_s.tolist() == mended_s


def test_an_empty_temperature_is_filled_from_its_neighbours(read):
    with pytest.warns(RepairWarning, match="empty cells.*: 1"):
        log = read(f"{OURS}\n0,0,4,20\n1,0,4,\n2,0,4,22\n")
    assert log.temperature_c[1] == 21


def test_no_charge_is_counted_across_a_gap(read):
    text = at_times([0, 1, 2, 3, 3603, 3604, 3605])
    with pytest.warns(RepairWarning, match="gaps, with no charge counted.*: 1"):
        assert 3600 * read(text).counted_ah[-1] == pytest.approx(10)
    assert 3600 * read(text, gap_s=5000).counted_ah[-1] == pytest.approx(7210)


def test_the_cyclers_counter_says_what_flowed_in_a_gap(read):
    times_s = [0, 1, 2, 3, 3603, 3604]
    text = at_times(times_s, OURS + ",charge_ah", lambda t: f",{min(t, 900) / 1800}")
    with pytest.warns(RepairWarning, match="bridged.*: 1"):
        assert read(text).counted_ah[4] == pytest.approx(0.5)


@pytest.mark.parametrize(("sign", "name"), [(1, "discharge-positive"), (-1, "charge-positive")])
def test_an_unknown_sign_comes_from_the_voltage_and_is_reported(read, sign, name):
    text = lines(PLAIN, lambda r: (r.t, sign * r.a, r.v, r.c))
    with pytest.warns(InputWarning, match=f"voltage responds, the current is {name}"):
        assert_is_the_test(read(text))
    assert_is_the_test(read(text, sign=name))


def test_an_unsigned_current_takes_each_steps_direction_from_the_voltage(read):
    with pytest.warns(InputWarning, match="no sign"):
        assert_is_the_test(read(lines(PLAIN, lambda r: (r.t, abs(r.a), r.v, r.c))))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (PLAIN, lambda r: (r.t, r.a, 3.7, r.c), "Give --sign"),
        (
            "Time,Current,Voltage",
            lambda r: (r.t, r.a, r.v),
            "give --unit time=s, if it lasts 1.17 min",
        ),
        (PLAIN, lambda r: (r.t, r.a, 1000 * r.v, r.c), "--unit voltage=mV"),
        (PLAIN, lambda r: (r.t, r.a, r.v, r.c + 273), "--unit temperature=K"),
        (PLAIN + ",Current (A)", lambda r: (r.t, r.a, r.v, r.c, 0), "--column current=HEADING"),
        (PLAIN.replace("(A)", "(kA)"), lambda r: (r.t, r.a, r.v, r.c), "no known unit"),
    ],
)
def test_what_is_ambiguous_is_asked_for(read, header, row, message):
    with pytest.raises(InputError, match=message):
        read(lines(header, row))


def test_columns_units_and_temperature_can_be_overridden(read):
    text = lines("a,b,c,Temperature", lambda r: (r.t / 60, -1000 * r.a, r.v, r.c))
    columns = {"time": "a", "current": "b", "voltage": "c"}
    told = {"units": {"time": "min", "current": "mA", "voltage": "V"}, "sign": "charge-positive"}
    assert_is_the_test(read(text, columns=columns, **told))
    assert list(read(text, columns=columns, temperature_c=3, **told).temperature_c) == [3] * len(
        ROWS
    )
    with pytest.raises(InputError, match="no column is headed 'z'"):
        read(text, columns=columns | {"voltage": "z"}, **told)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(LARGEST_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over 2 GB"):
        read_log(tmp_path / "a.csv")


def test_a_huge_span_is_not_resampled():
    ones = np.ones(3)
    with pytest.raises(InputError, match="can be resampled"):
        score(plain_cell(), Log("a", np.array([0, 1, 1e12]), ones, 3.7 * ones, 25 * ones))


@pytest.mark.parametrize("mark", [".", ","])
def test_a_long_file_reads_as_a_short_one_does(read, mark):
    rows = [f"{hms(t)};{t % 7 / 4};{4 - t % 7 / 100};25;D".replace(".", mark) for t in range(5000)]
    rows[2500:2502] = "", rows[2501].replace(";25;", ";;")
    with pytest.warns(RepairWarning, match="empty cells.*: 1"):
        log = read("\n".join(["Title", PLAIN.replace(",", ";") + ";State", *rows]))
    assert np.all(log.current_a == log.time_s % 7 / 4)
    assert len(log) == 4999
    for spoiled, message in (("x", "is 'x'"), ("inf", "is inf")):
        with pytest.raises(InputError, match=f"row 5002: the current {message}"):
            read(
                "\n".join([PLAIN.replace(",", ";") + ";State", *rows, f"9:00:00;{spoiled};4;25;D"])
            )


def test_a_smooth_current_shows_its_sign_too(read):
    time_s = np.arange(3000)
    current_a = np.sin(time_s / 100)
    rows = "".join(
        f"\n{t},{-a},{3.7 - 0.03 * a},25" for t, a in zip(time_s, current_a, strict=True)
    )
    with pytest.warns(InputWarning, match="is charge-positive"):
        assert read(PLAIN + rows).current_a == pytest.approx(current_a)
