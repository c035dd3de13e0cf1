import json
import random
from datetime import date, time

import pandas as pd
import pytest

from pacer.errors import InputError
from producers.readers.curves import read_weights
from tests.reading import saved
from tests.workbooks import WRITERS

DAY = [0.0] * 5 + [float(3 + hour * 7 % 11) for hour in range(17)] + [0.0] * 2
BUSY = [hour for hour in range(24) if DAY[hour]]
NAMES = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
WEEK = [[weight * (day + 1) for weight in DAY] for day in range(7)]


def weights(folder, *lines):
    return read_weights(saved(folder, "\n".join(lines) + "\n"))


def shuffled(lines):
    lines = list(lines)
    random.Random(0).shuffle(lines)
    return lines


def twelve(hour):
    return f"{(hour - 1) % 12 + 1} {'PM' if 12 <= hour < 24 else 'AM'}"


@pytest.mark.parametrize("hours", [range(24), BUSY])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Hour of day,Impr.", lambda h, w: f"{h},{w:g}"),
        ("Impressions\tHour", lambda h, w: f"{w:g}\t{h:02}"),
        ("Stunde;Anteil;Währung", lambda h, w: f"{h} Uhr;{w:.1f};EUR".replace(".", ",")),
        ("Time,Searches", lambda h, w: f"{twelve(h)},{w:g}"),
        ("Period,Searches", lambda h, w: f"{h:02}:00 - {h:02}:59,{w:g}"),
        ("hour,weight", lambda h, w: f"{twelve(h).split()[0]}-{twelve(h + 1)},{w:g}"),
        ("ts,searches", lambda h, w: f"2026-03-02 {h:02}:00:00,{w:g}"),
        ("day,hour,searches", lambda h, w: f"2026-03-02,{h},{w:g}"),
        ("", lambda h, w: f"{h},{w:.1f}"),
    ],
)
def test_each_weight_goes_to_its_own_hour(tmp_path, header, row, hours):
    assert weights(tmp_path, header, *shuffled(row(h, DAY[h]) for h in hours)) == DAY


@pytest.mark.parametrize(
    "total",
    ["Total,{}", "Total: Account,{}", "Grand Total,{}", ",{}", " --,{}", "©2026 Some Corporation."],
)
@pytest.mark.parametrize("is_first", [False, True])
def test_titles_totals_and_footers_are_passed_over(tmp_path, total, is_first):
    rows = [f"{hour},{DAY[hour]}" for hour in BUSY]
    rows.insert(0 if is_first else len(rows), total.format(sum(DAY)))
    titles = ["Hour of day report", "2026-03-01", '"March 1, 2026 - March 31, 2026"', ""]
    assert weights(tmp_path, *titles, "Hour,Clicks", *rows) == DAY


def test_a_sum_under_bare_weights_is_left_out(tmp_path, caplog):
    assert weights(tmp_path, *map(str, [*DAY, sum(DAY)])) == DAY
    assert "the sum of the others" in caplog.text


def test_hours_from_1_to_24_are_named_for_their_ends(tmp_path):
    assert weights(tmp_path, "hour,w", *shuffled(f"{h + 1},{DAY[h]}" for h in range(24))) == DAY


def test_parts_of_an_hour_and_spans_of_hours(tmp_path):
    halves = [0.0] * 18 + [1.0, 2.0] + [0.0] * 28
    assert weights(tmp_path, "time,w", "09:30,2", "09:00,1") == halves
    assert weights(tmp_path, "hour,minute,w", "9,30,2", "9,0,1") == halves
    assert weights(tmp_path, "hours,w", "06:00-18:00,8", "18:00-00:00,1") == [0, 4, 4, 1]
    assert weights(tmp_path, "window,w", "1,5", "0,7") == [7, 5]


def test_a_report_split_by_device_is_added_up(tmp_path):
    rows = [f"{device},{hour},{DAY[hour] / 2}" for device in ("Mobile", "Desktop") for hour in BUSY]
    assert weights(tmp_path, "Device,Hour,Clicks", *rows) == DAY


def test_counts_have_no_decimals(tmp_path):
    for big in ("1.234", "1,234"):
        assert weights(tmp_path, "Hour;Impressions", "0;987", f"12;{big}") == [987, 1234]


def test_the_choice_among_several_columns_is_said(tmp_path, caplog):
    assert weights(tmp_path, "Hour,Clicks,Cost", "0,1,2", "12,3,4") == [2, 4]
    assert "its last column of numbers, 'Cost'" in caplog.text


@pytest.mark.parametrize(
    ("header", "day"),
    [
        ("Day of the week", NAMES.__getitem__),
        ("segments.day_of_week", lambda day: NAMES[day].upper()),
        ("When", lambda day: NAMES[day][:3]),
        ("Wochentag", ["Mo", "Di", "Mi", "Do", "Fr", "Sa", "So"].__getitem__),
        ("ISO weekday", lambda day: day + 1),
        ("Day", lambda day: date(2026, 3, 2 + day)),
    ],
)
def test_each_weekday_has_its_own_weights(tmp_path, header, day):
    rows = [f"{hour},{day(d)},{WEEK[d][hour]}" for d in range(7) for hour in BUSY]
    assert weights(tmp_path, f"Hour,{header},Impr.", *shuffled(rows), "Total,,1") == WEEK


def test_a_week_as_a_grid_either_way_round(tmp_path):
    days = [6, *range(6)]
    rows = [",".join(map(str, [h, *(WEEK[d][h] for d in days), 99])) for h in BUSY]
    assert weights(tmp_path, ",".join(["", *(NAMES[d] for d in days), "Total"]), *rows) == WEEK
    rows = [",".join([NAMES[d], *(str(w or "") for w in WEEK[d])]) for d in days]
    assert weights(tmp_path, ",".join(["Day", *map(str, range(24))]), *rows) == WEEK


def test_a_week_in_other_formats(tmp_path):
    records = [{"day": NAMES[d], "hour": h, "n": WEEK[d][h]} for d in range(7) for h in BUSY]
    for content in (json.dumps(WEEK), json.dumps(records), pd.DataFrame(records).to_parquet()):
        assert read_weights(saved(tmp_path, content)) == WEEK
    rows = [[r["day"] if r["hour"] == BUSY[0] else None, time(r["hour"]), r["n"]] for r in records]
    for write in WRITERS.values():
        book = write({"Empty": [], "Week": [["Day", "Time", "Searches"], *rows]})
        assert read_weights(saved(tmp_path, book)) == WEEK


def test_a_weekday_not_named_is_0_and_one_not_observed_is_the_mean(tmp_path, caplog):
    assert weights(tmp_path, "day,w", "Tue,4", "Mon,2") == [[2], [4], *[[0]] * 5]
    assert "no row for Wednesday, Thursday" in caplog.text
    dated = weights(tmp_path, "date,w", "2026-03-02,1", "2026-03-03,4", "2026-03-09,3")
    assert dated == [[2], [4], *[[3]] * 5]


def test_168_bare_weights_bring_a_warning(tmp_path, caplog):
    assert len(weights(tmp_path, *["1"] * 168)) == 168
    assert "For a week, add columns" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hour,w\n9,1\n9,2", "line 3: its time is also that of line 2"),
        ("hour,w\n9,1\n25,2", "line 3: the hour is '25'.*column of weekdays"),
        ("hour,w\n9,1\nnoonish,2", "line 3: the hour is 'noonish'"),
        ("hour,w\n9,1\n10,1\n,7", "line 4: the hour is ''"),
        ("hour,w\n9,1\n#REF!,2", "line 3: the hour is '#REF!'"),
        ("hour,w\n0,1\n24,2", "both hour 0 and hour 24"),
        (
            "weekday,hour,w\n0,9,1\n1,9,2",
            "starts on Sunday or Monday. If 1 is Monday, name the column ISO",
        ),
        ("day,hour,w\nMon,9,1\nHoliday,9,2", "line 3: the day is 'Holiday'"),
        ("day,hour,w\n01/03/2026,9,1\n02/03/2026,9,2", "the day or the month"),
        ("day,w\nMon,1\nMon,2\nTue,1", "more rows for some days"),
        ("hour;w\n0;987\n1;1.234", "thousands separator"),
        ("hour,w\nTotal,5", "no weight above 0"),
    ],
)
def test_a_curve_whose_times_are_unclear_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        weights(tmp_path, content)
