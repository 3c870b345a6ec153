"""Sheets: their headers, their cells, and the files that hold them."""

import csv
import datetime
import gzip
import io
import random

import numpy as np
import openpyxl
import pytest
from helpers import wav, write

from steps_py.errors import StepsError
from steps_py.sources.cells import parse_age, parse_time
from steps_py.sources.spreadsheet import read_utterances

RATE = 100  # so that a recording of over an hour is small


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sheets")
    for name in ("a.wav", "my audio/b, c.wav", "my audio/a.wav", "clips/cv_1.mp3", "clips/cv_2.mp3"):
        wav(folder / name, np.zeros(4000 * RATE, np.int16), RATE)
    return folder


def read(folder, content):
    return read_utterances(write(folder / "sheet", content))


def workbook(rows, change=lambda worksheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Begin Time,End Time", "62.5,64"),
        ("Start (s),Stop (s)", '"62,5",64'),
        ("onset,offset", "1:02.5,1:04"),
        ("tmin,tmax", '"00:01:02,500",0:01:04.000'),
        ("start,duration", "62.5,1.5"),
        ("offset,duration", "62.5,1500ms"),
        ("end,dur", "1m4s,1.5 s"),
        ("start_ms,endMs", "62500,64000"),
        ("Start Sample,End Sample", "6250,6400"),
        ("from,to", "62.5,64"),
        ("Begin Time - hh:mm:ss.ms,Begin Time - msec,End Time - ss.msec", "00:01:02.500,62500,64.0"),
    ],
)
def test_headers_and_spellings_of_times(folder, headers, cells):
    (utterance,) = read(folder, f"audio,speaker,{headers}\na.wav,kid,{cells}\n")
    assert (utterance.key, utterance.start, utterance.end) == ("kid-a-00062500", 62.5, 64)


@pytest.mark.parametrize(
    ("headers", "cells", "said"),
    [
        ("t1,t2", "1,2", "'t1', 't2'"),
        ("start_frame,end_frame", "100,200", "'start_frame'"),
        ("x,y", "0:01,0:02", "'x', 'y'"),
        ("alku,loppu", "1.5,2.5", "'alku', 'loppu'"),
        ("start,Ende", "1,2", "'Ende'"),
        ("duration", "2", "'duration'"),
        ("start,end,duration", "1,2,5", "not their end minus their start"),
        ("start,end", "62500,64000", "start_ms"),
    ],
)
def test_a_doubtful_time_is_reported(folder, caplog, headers, cells, said):
    read(folder, f"audio,speaker,{headers}\na.wav,kid,{cells}\n")
    assert [said in record.message for record in caplog.records if record.levelname == "WARNING"] == [True]


@pytest.mark.parametrize(
    ("headers", "cells", "said"),
    [
        ("offset", "1", ":1: the column 'offset' may be a start or an end"),
        ("start_ms,end_ms", '"1,500",2000', ":2: the comma .* thousands"),
        ("start,end", "00:00:01:12,5", ":2: the start '00:00:01:12'"),
        ("start,end", "1:75,200", ":2: the start '1:75'"),
        ("start,end", "2,1", ":2: 2 to 1"),
        ("age", "5;14", ":2: the age '5;14'"),
        ("age", "130", "age_months"),
        ("age,age_months", "5,100", "5 years in one column and 100 months"),
        ("sex", "1", ":2: the sex '1'"),
        ("channel", "0.5", ":2: the channel"),
        ("text,sentence", "a,b", "two columns give the text"),
    ],
)
def test_what_is_ambiguous_is_refused(folder, headers, cells, said):
    with pytest.raises(StepsError, match=said):
        read(folder, f"audio,speaker,{headers}\na.wav,kid,{cells}\n")


@pytest.mark.parametrize(
    "text",
    ["5.5", "5,5", "5;06", "5;6", "5:06", "5;06.00", "5;06.", "5y6m", "5 years, 6 months", "66 months",
     "66mo", "P5Y6M", "five and a half", "Five years and six months old", "sixty-six months", "5\u00bd"],
)  # fmt: skip
def test_spellings_of_an_age(text):
    assert parse_age(text) == (pytest.approx(5.5), "")


def test_ages_that_differ_from_how_they_look():
    assert parse_age("5;10")[0] == pytest.approx(5 + 10 / 12)
    assert parse_age("2;00.15")[0] == pytest.approx(2 + 15 / 365.25)
    for group in ("teens", "fourties", "6-8", "60+", "adult", "20s"):
        assert parse_age(group) == (None, group)


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Age (months)", "66"),
        ("age_years,age_months", "5,6"),
        ("age,age in months", "5,66"),
        ("Age (y;m)", "5;6"),
    ],
)
def test_headers_of_ages(folder, headers, cells):
    assert read(folder, f"audio,{headers}\na.wav,{cells}\n")[0].age == pytest.approx(5.5)


def test_a_common_voice_release(folder, caplog):
    lines = [
        "client_id path sentence_id sentence sentence_domain up_votes down_votes "
        "age gender accents locale segment",
        'c1 cv_1.mp3 9f "Open~quote  2 0 teens female_feminine  en ',
        'c2 cv_2 8e "Shut,"~she~said  2 1  do_not_wish_to_say  en ',
    ]
    found = read(folder, "\n".join(lines).replace(" ", "\t").replace("~", " "))
    assert [(u.key, u.audio.name, " ".join(u.words), u.age, u.age_group, u.sex) for u in found] == [
        ("c1-cv_1", "cv_1.mp3", '"Open quote', None, "teens", "f"),
        ("c2-cv_2", "cv_2.mp3", '"Shut," she said', None, "", ""),
    ]
    assert "WARNING" not in caplog.text


def test_excels_own_kinds_of_cell(folder):
    def change(worksheet):
        worksheet.merge_cells("B2:B3")
        worksheet["B2"].number_format = "000"
        worksheet["C3"].number_format = "h:mm"

    rows = [
        ["audio", "speaker", "start", "end"],
        ["a.wav", 7, datetime.time(0, 1, 2, 500_000), datetime.timedelta(hours=1, seconds=10)],
        ["a.wav", None, datetime.time(1, 20), 90.0],
    ]
    found = read(folder, workbook(rows, change))
    assert [(u.speaker, u.start, u.end) for u in found] == [("007", 62.5, 3610), ("007", 80, 90)]
    with pytest.raises(StepsError, match=":2: the end is a formula"):
        read(folder, workbook([rows[0], ["a.wav", "kid", 1, "=C2+1"]]))


def test_likely_slips_are_reported(folder, caplog):
    read(folder, "audio,speaker,text,start\na.wav,Bob,one,1\na.wav,bob,,2\n")
    for said in ("Bob and bob", "several rows with no end", "1 rows have an empty text"):
        assert said in caplog.text
    assert read(folder, "audio,text\na.wav,\n")[0].words is None


def test_files_with_one_name_are_told_apart(folder):
    found = read(folder, "file\na.wav\nmy audio/a.wav\n")
    assert len({u.key for u in found}) == len({u.speaker for u in found}) == 2
    assert found[1].name == "my audio/a" and found[1].words is None


HEADERS = {
    "audio": ["audio", "File Name", "wav_filename", "PATH"],
    "text": ["text", "Transcript", "sentence"],
    "speaker": ["speaker", "Speaker ID", "participant"],
    "start": ["start", "Begin Time (s)", "onset", "xmin"],
    "end": ["end", "End Time", "stop", "xmax"],
    "age": ["age", "Age (years)"],
    "notes": ["notes", ""],
}
WORDS = ["one", "naïve", "你好", "it's", "a,b", "so;", '"quoted"', 'six"', "x|y", "007"]


def spelt_time(rng, milliseconds):
    minutes, rest = divmod(milliseconds, 60_000)
    seconds = f"{rest / 1000:06.3f}"
    clocks = [
        f"{minutes}:{seconds}",
        f"{minutes // 60:02}:{minutes % 60:02}:{seconds}",
        f"{minutes}m {seconds}s",
    ]
    text = rng.choice([str(milliseconds / 1000), f"{milliseconds}ms", *clocks])
    return text.replace(".", rng.choice(".,"))


def saved(rng, rows):
    if rng.random() < 0.15:
        return workbook(rows)
    stream = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(stream, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=ending).writerows(rows)
    content = stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(content) if rng.random() < 0.1 else content


def random_sheet(rng):
    """Return a sheet's rows as someone might write them, and what they mean."""
    order = rng.sample(list(HEADERS), len(HEADERS))
    rows = [["Recording"], []] * rng.randrange(2) + [[rng.choice(HEADERS[name]) for name in order]]
    truth = []
    for start in rng.sample(range(3_900_000), rng.randint(1, 5)):
        end = start + rng.randint(1, 9000)
        months = rng.randrange(24, 200)
        words = rng.choices(WORDS, k=rng.randrange(4))
        cells = {
            "audio": rng.choice(["a.wav", "my audio/b, c.wav"]),
            "text": rng.choice([" ", "  "]).join(words),
            "speaker": rng.choice(["kid", "Zoë"]),
            "start": spelt_time(rng, start),
            "end": spelt_time(rng, end),
            "age": rng.choice([f"{months // 12};{months % 12:02}", f"{months} months", f"{months / 12}"]),
            "notes": rng.choice(["", "noisy, but fine", "text"]),
        }
        rows += [[cells[name] for name in order]] + [[""] * len(order)] * rng.randrange(2)
        truth.append((cells["audio"], words, cells["speaker"], start, end, months))
    return rows, truth


def test_any_way_of_saving_a_sheet_gives_the_same_utterances(folder):
    for seed in range(200):
        rng = random.Random(seed)
        rows, truth = random_sheet(rng)
        found = [
            (
                str(u.audio.relative_to(folder)),
                u.words or [],
                u.speaker,
                *(round(x, 4) for x in (1000 * u.start, 1000 * u.end, 12 * u.age)),
            )
            for u in read(folder, saved(rng, rows))
        ]
        assert found == truth, seed


def test_a_damaged_sheet_is_read_or_refused_by_name(folder):
    refused = 0
    for seed in range(200):
        rng = random.Random(seed)
        content = bytearray(saved(rng, random_sheet(rng)[0]))
        for _ in range(3):
            content[rng.randrange(len(content))] = rng.choice(b'",;\t\n:0-\xff')
        try:
            assert all(u.start >= 0 and u.audio.is_file() for u in read(folder, bytes(content)))
        except StepsError as error:
            assert str(error).startswith(str(folder / "sheet")), seed
            refused += 1
    assert 0 < refused < 200


def test_a_blank_time_is_no_time():
    assert [parse_time(text, "start") for text in ("", "NA", "0")] == [None, None, 0]


@pytest.mark.parametrize("times", ["n/a,2,", "NA,,", "1,#N/A,", "1,,?", "-,-,"])
def test_an_unknown_time_costs_its_row(folder, times):
    sheet = write(folder / "sheet", f"audio,start,end,duration\na.wav,5,6,\na.wav,{times}\n")
    skipped = {}
    assert [(row.start, row.end) for row in read_utterances(sheet, skipped=skipped)] == [(5, 6)]
    assert "is not a time" in skipped["sheet:3"]
    with pytest.raises(StepsError, match=r"sheet:3: the \w+ '.+' is not a time"):
        read_utterances(sheet)


@pytest.mark.parametrize(
    ("times", "expected"),
    [("n/a,3,1", (2, 3)), ("1,n/a,2", (1, 3)), ("1,3,n/a", (1, 3)), ("NA,NA,NA", (0, -1))],
)
def test_an_unknown_time_that_is_not_needed(folder, times, expected, caplog):
    (row,) = read(folder, f"audio,start,end,duration\na.wav,{times}\n")
    assert (row.start, row.end) == expected
    assert ("whole recordings are used" in caplog.text) == (row.end < 0)
