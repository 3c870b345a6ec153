"""The files that force-align and transcribe write, from results made by hand."""

from helpers import moved_aside, write

from steps_py.transcribe.results import RecordingInfo, Results, Transcript, Word
from steps_py.transcribe.write.destination import Destination
from steps_py.transcribe.write.outputs import PoorFitOptions, write_outputs


def write_guesses(out, guesses, inputs=()):
    """Write one run's outputs, and return the content of each file of guesses that is then there."""
    audio = write(out.parent / "a.wav", "sound")
    destination = Destination(out, "force-align", {"a": "a"}, {"a": str(audio)}, [audio, *inputs])
    destination.check()
    transcript = Transcript("a", "a", "a", 0, 0, 1, (Word("zoe", 0, 1),))
    results = Results([transcript], {"a": RecordingInfo(1.0)}, guesses)
    write_outputs(destination, results, {}, PoorFitOptions())
    return {path.name: path.read_text() for path in out.glob("guessed*")}


def test_guesses_are_written_and_go_when_there_are_none(tmp_path):
    out = tmp_path / "out"
    assert write_guesses(out, ["zoe Z OW"]) == {"guessed_lexicon.txt": "zoe Z OW\n"}
    assert write_guesses(out, []) == {} == moved_aside(out)


def test_corrected_guesses_that_are_passed_back_stay_where_they_are(tmp_path):
    out = tmp_path / "out"
    write_guesses(out, ["zoe Z OW"])
    lexicon = write(out / "guessed_lexicon.txt", "zoe Z OW IY\n")
    corrected = {lexicon.name: "zoe Z OW IY\n"}
    assert write_guesses(out, ["al AE L"], [lexicon]) == corrected | {"guessed_lexicon_2.txt": "al AE L\n"}
    assert write_guesses(out, [], [lexicon]) == corrected and not moved_aside(out)
    assert write_guesses(out, []) == {} and moved_aside(out) == {lexicon.name: b"zoe Z OW IY\n"}
