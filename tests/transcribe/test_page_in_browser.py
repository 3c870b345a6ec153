"""The page in Chromium, opened from disk as a user opens it."""

import shutil
import sys

import pytest
from aligned import aligned, recording, write_run

from steps_py.transcribe.results import Transcript, Word

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright, from the test extra")
CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt-get install chromium")

MARKUP = "😀 </script><!-- <img src=x onerror=alert(1)> &amp; “We” call it <b>bear</b>! <!-- slot: data -->"
WORDS = (
    ("We", 0.2, 0.5, "repeated"),
    ("We", 0.6, 0.9, "ok", 9.6),
    ("call", 1.25, 1.55, "ok", 4.0),
    ("it", 1.55, 1.55, "skipped"),
    ("bear", 2.5, 2.9, "misread", 2.0),
)


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    """A tab, which must meet no error in a script and ask for nothing but files."""
    tab = browser.new_page(offline=True)
    faults = []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    tab.on("request", lambda request: request.url.startswith("file:") or faults.append(request.url))
    yield tab
    tab.close()
    assert not faults


def show(page, out):
    page.goto((out / "index.html").as_uri())


def word(page, text):
    return page.locator("#text .word", has_text=text).last


def assert_played(page, *spans):
    """Wait for silence, and compare all that the browser says it has played of the file with `spans`."""
    playwright.expect(page.locator("#play")).to_have_text("Play from here")
    paused, played = page.locator("audio").evaluate(
        "a => [a.paused, Array.from(a.played, (_, i) => [a.played.start(i), a.played.end(i)])]"
    )
    assert paused and len(played) == len(spans)
    for (start, end), expected in zip(played, spans, strict=True):
        # The player pauses early by the sound card's delay, and its timer may be late on a busy machine.
        assert start == pytest.approx(expected[0], abs=0.001) and -0.1 < end - expected[1] < 0.15


def test_a_click_plays_the_word_whatever_is_in_the_text_and_the_names(page, tmp_path):
    name = "Zoë #1 50%41 ?a=b&c; 'x' \"y\" <i>\\ 日本" if sys.platform != "win32" else "Zoë #1 50%41"
    audio = recording(tmp_path / "first/a: b" / f"{name}.wav")
    write_run(tmp_path / "first/out #2", {name: audio}, [aligned(MARKUP, *WORDS, key=name, speaker=name)])
    (tmp_path / "first").rename(tmp_path / "moved together")
    show(page, tmp_path / "moved together/out #2")
    assert page.text_content("#text") == MARKUP.replace("“We”", "We “We”")
    assert page.text_content("#name") == name and "no copies of the audio" in page.text_content("#copies")
    signs = page.locator("#text .word").evaluate_all("all => all.map(own => own.dataset.sign)")
    assert signs == ["↻", "10", "▼4", "", "✗2"]
    word(page, "bear").click()
    assert_played(page, (2.5, 2.9))
    word(page, "it").click()
    assert "nothing to hear" in page.text_content("#word")
    word(page, "call").click()
    assert_played(page, (1.25, 1.55), (2.5, 2.9))


def test_the_most_doubtful_come_first_and_the_keyboard_is_enough(page, tmp_path):
    transcripts = [
        aligned("a", ("a", 0, 1), key="fine"),
        aligned("We call it bear", *WORDS, key="marked"),
        aligned("a", ("a", 0, 1), key="noisy", doubts=("it sounds like music",)),
        aligned("<i>never said", key="silent", problem="silent"),
    ]
    audio = {own.recording: recording(tmp_path / f"{own.recording}.wav") for own in transcripts}
    show(page, write_run(tmp_path / "out", audio, transcripts, skipped={"<lost>": "no transcript"}))
    assert page.locator(".row > :first-child").all_text_contents() == ["silent", "noisy", "marked", "fine"]
    assert page.text_content("#text") == "Failed: silent<i>never said"
    assert "<lost>: no transcript" in page.text_content("#skipped")
    for key in ("Tab", "Tab", "Tab", "ArrowDown", "ArrowDown", "Enter", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    assert_played(page, (0.6, 0.9))
    page.keyboard.press("p")
    assert_played(page, (0.2, 0.5), (0.6, 0.9))
    page.keyboard.press("End")
    page.get_by_role("button", name="heard EH").press("Enter")
    assert_played(page, (0.2, 0.5), (0.6, 0.9), (2.7, 2.9))
    page.fill("#filter", "FIN")
    assert page.locator(".row > :first-child").all_text_contents() == ["fine"]


def test_copies_let_each_speaker_be_heard_on_their_own_channel(page, tmp_path):
    audio = {"a": recording(tmp_path / "a.sph", channels=2, format="NIST")}
    turns = [
        Transcript(name, name, "a", channel, 0, 4, (Word(name, 1 + channel, 1.2 + channel, confidence=0.4),))
        for channel, name in enumerate(("left", "right"))
    ]
    show(page, write_run(tmp_path / "out", audio, turns, command="transcribe"))
    assert "--page-audio=needed" in page.text_content("#sound-note") and page.is_disabled("#play")
    show(page, write_run(tmp_path / "out", audio, turns, command="transcribe", page_audio="needed"))
    word(page, "right").click()
    assert_played(page, (2, 2.2))
    assert page.locator("audio").evaluate("a => a.currentSrc").endswith("/page-audio/a.1.wav")
    assert "confidence 0.40" in page.text_content("#word") and "comes with copies" in page.text_content(
        "#copies"
    )


def test_a_moved_page_finds_its_audio_and_says_if_that_has_changed_or_gone(page, tmp_path):
    audio = recording(tmp_path / "a.wav")
    out = write_run(tmp_path / "deep/out", {"a": audio}, [aligned("one", ("one", 1, 1.2))])
    out = out.rename(tmp_path / "out")
    show(page, out)
    word(page, "one").click()
    assert_played(page, (1, 1.2))
    recording(audio, seconds=3)
    show(page, out)
    playwright.expect(page.locator("#sound-note")).to_contain_text("may be another recording")
    audio.unlink()
    show(page, out)
    playwright.expect(page.locator("#sound-note")).to_contain_text("has been moved")
