"""The readers of transcripts, and the writer of TextGrids."""

import gzip
import math
import random
import re

import pytest
import transcript_formats as formats
from helpers import write
from praatio import textgrid
from transcript_formats import WRITERS

from steps_py.errors import StepsError
from steps_py.io.textgrid import Interval, untangled, write_textgrid
from steps_py.io.transcripts.any_format import MAX_BYTES, MAX_TIERS, read_transcript
from steps_py.io.transcripts.chat_codes import said_in_chat

WORDS = ("one", "Zoë", "don’t", "21", "0", "xmin", "NOTE", "café", "size", "well-known")  # noqa: RUF001
MARKED_WORDS = ('"hi"', "wow!", "R&D", "a=1")  # these mean something else in CHAT


def read(path, seconds=10.0, **options):
    return read_transcript(path, lambda: (seconds, 16000), **options)


def turns_in(path, **options):
    tiers = read(path, **options).tiers
    found = ((t.name, own.start, own.end, " ".join(own.said.split())) for t in tiers for own in t.annotations)
    return sorted((turn for turn in found if turn[3]), key=lambda turn: turn[1])


def random_turns(rng, writer):
    words = [word for word in WORDS if word != "0"] if writer is formats.chat else WORDS + MARKED_WORDS
    times = sorted(rng.sample(range(1, 5_000_000), 2 * rng.randint(1, 6)))
    return [
        (
            rng.choice(["CHI", "MOT"]),
            start / 1000,
            end / 1000,
            " ".join(rng.choices(words, k=rng.randint(1, 5))),
        )
        for start, end in zip(times[::2], times[1::2], strict=True)
    ]


@pytest.mark.parametrize("writer", WRITERS)
def test_what_is_written_is_read_in_any_encoding_and_with_any_line_ends(writer, tmp_path):
    for seed in range(40):
        rng = random.Random(seed)
        turns = random_turns(rng, writer)
        path = writer(tmp_path / "a", turns)
        text = path.read_text("utf-8").replace("\n", rng.choice(["\n", "\r\n", "\r", " \n"]))
        write(path, text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])))
        assert turns_in(path) == turns, seed


@pytest.mark.parametrize("writer", WRITERS)
def test_a_damaged_file_is_read_or_refused_with_its_line(writer, tmp_path):
    for seed in range(150):
        rng = random.Random(seed)
        path = writer(tmp_path / "a", random_turns(rng, writer))
        text = path.read_text("utf-8")
        at = rng.randrange(len(text))
        junk = rng.choice(["", '"', "<", "[", "\n", "-", "9" * 30, "\x15", "e999", ":"])
        write(path, text[:at] + junk + text[at + rng.choice([0, 1, 9, len(text)]) :])
        try:
            assert not any(math.isnan(start + end) for _, start, end, _ in turns_in(path)), seed
        except StepsError as error:
            assert re.match(rf"{re.escape(str(path))}:\d+: ", str(error)), seed


@pytest.mark.parametrize("suffix", [".TextGrid", ".cha", ".eaf", ".srt", ".vtt", ".txt"])
def test_a_file_over_the_limit_is_refused_unread(suffix, tmp_path):
    with open(path := tmp_path / f"a{suffix}", "wb") as stream:
        stream.truncate(MAX_BYTES + 1)
    with pytest.raises(StepsError, match="larger than 32 MB"):
        read(path)


def test_other_limits(tmp_path):
    with pytest.raises(StepsError, match="unpack to more than 32 MB"):
        read(write(tmp_path / "a.srt", gzip.compress(bytes(1 << 20)) * 33))
    with pytest.raises(StepsError, match="201 tiers or speakers; the limit is 200"):
        read(formats.chat(tmp_path / "a", [(f"S{n}", n, n + 1, "hi") for n in range(MAX_TIERS + 1)]))
    with pytest.raises(StepsError, match="more than 10000 words"):
        said_in_chat("<<no [x 999]> [x 999]> [x 999]")
    with pytest.raises(StepsError, match=r"a\.eaf:1: declares an XML entity"):
        read(write(tmp_path / "a.eaf", '<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_DOCUMENT/>'))


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("<I want> [/] I want [//] need it .", "I want I want need it"),
        ("xxx is yyy [=! cries] www .", "<unk> is <unk> <unk>"),
        ("I wanna [: want to] 0the go [* m] . [+ IMP]", "I wanna go"),
        ("(be)cause (.) he's (1.5) runnin(g) +...", "cause he's runnin"),
        ("&-um &+fr frog &=laughs &=points:dog &*MOT:yes", "um <unk> frog &=laughs <unk>"),
        ("+< ice+cream Santa_Claus b@l abc@k doggie@c no:: !", "ice cream Santa Claus b a b c doggie no"),
        ("<no way> [x 2] go [x 3] ?", "no way no way go go go"),
        ("0 [=! nods] .", ""),
    ],
)
def test_chat_codes(line, said):
    assert said_in_chat(line) == said


def test_chat_lines_continue_and_one_with_no_bullet_is_bounded(tmp_path):
    lines = (
        "*CHI:\tone\n\ttwo . \x150_900\x15\n%com:\tnods\n*MOT:\tgood .\n*CHI:\tsix . \x152000_2500\x15\n"
        "*CHI:\tten .\n"
    )
    assert turns_in(formats.chat_file(tmp_path / "a", lines)) == [
        ("CHI", 0, 0.9, "one two"),
        ("%com@CHI", 0, 0.9, "nods"),
        ("MOT", 0.9, 2, "good"),
        ("CHI", 2, 2.5, "six"),
        ("CHI", 2.5, math.inf, "ten"),
    ]


def test_elan_offsets_references_and_slots_with_no_time(tmp_path):
    second = formats.elan_annotation(
        "REF", 'ANNOTATION_ID="d" ANNOTATION_REF="a" PREVIOUS_ANNOTATION="c"', "y"
    )
    first = formats.elan_annotation("REF", 'ANNOTATION_ID="c" ANNOTATION_REF="a"', "x")
    halves = formats.elan_aligned("e", 0, 1, "p") + formats.elan_aligned("f", 1, 2, "q")
    tiers = f'<TIER TIER_ID="A">{formats.elan_aligned("a", 0, 2, "x y")}</TIER>'
    tiers += f'<TIER TIER_ID="B" PARENT_REF="A">{second}{first}</TIER><TIER TIER_ID="C">{halves}</TIER>'
    header = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///v.mp4"/>'
    header += '<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/my%20a.wav" TIME_ORIGIN="500"/>'
    path = formats.elan_file(tmp_path / "a", [1000, None, 2000], tiers, header)
    labels = [("A", "x y"), ("B", "x"), ("B", "y"), ("C", "p"), ("C", "q")]
    assert turns_in(path, audio_name="my a.wav") == [(tier, 1.5, 2.5, text) for tier, text in labels]
    with pytest.raises(StepsError, match="different offsets"):
        read(path, audio_name="other.wav")


def test_markup_remarks_and_descriptions_in_subtitles_are_not_words(tmp_path):
    text = (
        "WEBVTT - a title\nKind: captions\n\nSTYLE\n::cue { color: red }\n\nNOTE not said\nnor this\n\n"
        "first cue\n00:01.000 --> 00:02.000 line:0\n- <i>Tom</i> &amp; <00:01.500>[door slams] me\n5\n\n"
        "01:00:00.000 --> 01:00:01.500\n{\\an8}Look: (inaudible) there\n"
    )
    expected = [("", 1, 2, "Tom & me 5"), ("", 3600, 3601.5, "Look: <unk> there")]
    assert turns_in(write(tmp_path / "a.vtt", text)) == expected
    with pytest.raises(StepsError, match=r"a\.srt:6: expected times"):
        read(write(tmp_path / "a.srt", "1\n0:00:01,0 --> 0:00:02,0\nhi\n\n2\n0:00:03,0 --> 0:0x:04,0\nho\n"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 160000 She had it.", [(0, 10, "She had it.")]),
        ("0 4000 one\n5000 9000 two", [(0, 4, "one"), (5, 9, "two")]),
        ("0.5 1.5 one\n2 3.25 two 3", [(0.5, 1.5, "one"), (2, 3.25, "two 3")]),
        ('0.5,1.5,one\n"2,0";"3,25";"two"', [(0.5, 1.5, "one"), (2, 3.25, "two")]),
        ("0 2 one\n3 5 two", [(0, 2, "one"), (3, 5, "two")]),
        ("1\t2\tone", [(1, 2, "one")]),
        ("00:01 one", [(0, math.inf, "one")]),
        ("[00:01.000 --> 00:02.500]  one", [(1, 2.5, "one")]),
        ("[00:00:01] one\n[00:00:04] 3 cats", [(0, math.inf, "one"), (0, math.inf, "3 cats")]),
        ("0:00 one\n0:05 3 cats", [(0, math.inf, "one"), (0, math.inf, "3 cats")]),
    ],
)
def test_times_that_start_plain_lines_are_not_words(text, expected, tmp_path):
    assert [turn[1:] for turn in turns_in(write(tmp_path / "a.txt", text))] == expected


@pytest.mark.parametrize(
    "text",
    [
        "1 2 buckle my shoe\n3 4 shut the door",
        "1 2 3 4",
        "7:30 is bedtime",
        "3.5 is more",
        "10 20 30",
        "0 1 2 3\n4 5 6 7",
    ],
)
def test_numbers_that_were_said_stay(text, tmp_path):
    assert turns_in(write(tmp_path / "a.txt", text)) == [("", 0, math.inf, " ".join(text.split()))]


def test_colour_codes_and_cp1252_are_read_with_a_warning(tmp_path):
    path = write(tmp_path / "a.txt", "\x1b[1;31mone\x1b[0m Pokémon".encode("cp1252"))
    assert turns_in(path)[0][3] == "one Pokémon"
    assert re.search("cp1252.*colour codes", " ".join(read(path).warnings))
    with pytest.raises(StepsError, match=r"a\.txt:1: .*--encoding"):
        read(write(path, "привет".encode("cp1251")))
    assert turns_in(path, encoding="cp1251")[0][3] == "привет"


def test_any_intervals_make_a_textgrid_that_praatio_reads(tmp_path):
    for seed in range(40):
        rng = random.Random(seed)
        times = (sorted(rng.choices(range(12), k=2)) for _ in range(rng.randint(1, 8)))
        intervals = [Interval(start / 4, end / 4, rng.choice(WORDS + MARKED_WORDS)) for start, end in times]
        tiers = [tier._replace(name=str(n)) for n, tier in enumerate(untangled("", intervals))]
        write_textgrid(path := tmp_path / "a.TextGrid", 2.0, tiers)
        grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
        found = [(own[0], own[-2], own[-1]) for tier in grid.tiers for own in tier.entries]
        assert sorted(found) == sorted(intervals) == sorted(turn[1:] for turn in turns_in(path)), seed
