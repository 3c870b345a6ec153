"""Recognizers that are not ours, through the steps that a study runs."""

import importlib.util
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import HILLENBRAND, ROOT, SHARED, data_dir, skipped_without_hub, speech, table, wav, write

from steps_py.corpora.hillenbrand import WORDS
from steps_py.engines import get_engine
from steps_py.errors import StepsError
from steps_py.external.choice import Chooser
from steps_py.external.moonshine import read_tokens
from steps_py.external.steps import OutsideOptions, recognize_outside
from steps_py.jobs import Jobs
from steps_py.system.store import ScratchStore
from steps_py.system.workbench import Workbench

LEXICON = str(ROOT / "egs/hillenbrand/s5/conf/arpabet.txt")
BIGRAM = """\\data\\
ngram 1=5
ngram 2=2

\\1-grams:
-99 <s> -0.5
-1 </s>
-1 HEAD -0.25
-2 HOOD
-3 XQZ

\\2-grams:
-0.1 <s> HEAD
-0.2 HEAD HOOD

\\end\\
"""
# Prints a file's rate and length, which show what audio it was given.
DESCRIBE = (
    "import sys, wave; w = wave.open(sys.argv[1]); print(w.getframerate(), w.getnframes(), *sys.argv[2:])"
)


@pytest.fixture
def bench(tmp_path):
    return Workbench(ScratchStore(tmp_path / "steps"), get_engine("embedded"), Jobs(1))


@pytest.fixture
def data(tmp_path):
    child = speech("one six nine five", 8000, scale=1.3, f0=260)[:8000]
    return data_dir(tmp_path / "data", {"kid_$(x);": wav(tmp_path / "a.wav", child, 8000)})


def command(text, **settings):
    return OutsideOptions(recognizer="command", recognizer_command=text, **settings)


def describing(*words, **settings):
    return command(shlex.join([sys.executable, "-S", "-c", DESCRIBE, "{wav}", *words]), **settings)


def heard(bench, options, data, grammar=None):
    return list(table(recognize_outside(bench, options, data, grammar) / "hyp").values())


def hillenbrand(folder, pattern):
    paths = sorted(HILLENBRAND.glob(pattern))
    return data_dir(folder, {path.stem: path for path in paths}, lambda key: key[:3])


def test_a_command_gets_the_audio_asked_for_and_no_shell_reads_its_words(bench, data):
    assert heard(bench, describing("$HOME; *"), data) == ["16000 16000 $HOME; *"]
    assert heard(bench, describing(recognizer_rate=0, recognizer_padding=0.5), data) == ["8000 16000"]
    assert heard(bench, describing(audio="0.8"), data) == ["16000 20000"]
    folder = recognize_outside(bench, describing(audio="normalized"), data, None)
    assert table(folder / "hyp") == {"kid_$(x);": "16000 16000"}
    assert float(table(folder / "spk2warp")["kid"]) < 0.85


def test_a_command_can_take_all_files_at_once(bench, data):
    options = command("""awk '{print $1, "Room 20."}' {scp}""", spell_digits=True)
    assert heard(bench, options, data) == ["Room two zero ."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sh -c 'echo no model >&2; exit 3' {wav}", r"utterance kid_.* status 3; its stderr: no model"),
        ("no-such-recognizer {wav}", "is not a program"),
        ("true {scp}", "has no line for kid_"),
        ("echo Loading {scp}", "Loading: is not an utterance"),
        ("echo", "needs either {wav} or {scp}"),
        ("echo '{wav}", "No closing quotation"),
    ],
)
def test_a_failing_command_stops_the_run(bench, data, text, message):
    with pytest.raises(StepsError, match=message):
        heard(bench, command(text), data)


def test_paths_are_relative_to_the_study():
    options = command("./asr --lang en ../m {wav}", pronunciations="p.txt").anchored(Path("/study"))
    assert options.command() == ["/study/asr", "--lang", "en", "/study/../m", "{wav}"]
    assert options.pronunciations == "/study/p.txt"


def test_the_grammar_chooses_among_versions_and_each_is_recognized_once(bench, data, tmp_path):
    grammar = write(tmp_path / "word_loop", "16000 20000")
    assert heard(bench, describing(audio="0.5"), data) == ["16000 32000"]
    folder = recognize_outside(bench, describing(audio="0.5 0.8"), data, grammar)
    assert list(table(folder / "hyp").values()) == ["16000 20000"]
    assert list(table(folder / "utt2version").values()) == ["0.8"]
    assert len(list(bench.store.root.glob("outside-*"))) == 2


def test_outputs_are_scored_by_the_back_off_rule(tmp_path):
    chooser = Chooser(write(tmp_path / "lm.arpa", BIGRAM))
    assert chooser.score(["head", "hood"]) == pytest.approx((-0.1 - 0.2 - 1) / 3)
    assert chooser.score(["hood", "head"]) == pytest.approx((-0.5 - 2 - 1 - 0.25 - 1) / 3)
    assert chooser.score(["other"]) == pytest.approx((-0.5 - 4 - 1) / 2)
    assert chooser.choose([[], ["other"], ["Head,", "hood."]]) == 2
    assert Chooser(write(tmp_path / "single_word", "a b")).choose([["a"], ["b"], ["B."]]) == 1


@pytest.mark.shared
def test_pocketsphinx_makes_fewer_errors_on_normalized_children(bench, tmp_path):
    pytest.importorskip("pocketsphinx")
    kids = hillenbrand(tmp_path / "kids", "kids/[bg]0[1-5]*.wav")
    grammar = write(tmp_path / "single_word", "\n".join(WORDS.values()))
    said = [WORDS[key[3:]] for key in table(kids / "utt2spk")]
    errors = {}
    for audio in ("recorded", "normalized"):
        options = OutsideOptions("pocketsphinx", recognizer_padding=0.2, pronunciations=LEXICON, audio=audio)
        words = heard(bench, options, kids, grammar)
        assert set(words) <= {*WORDS.values(), ""}
        errors[audio] = np.mean(np.array(words) != said)
    assert errors["normalized"] < errors["recorded"] - 0.1


@pytest.mark.shared
def test_pocketsphinx_follows_an_ngram_and_keeps_the_users_spelling(bench, tmp_path):
    pytest.importorskip("pocketsphinx")
    men = hillenbrand(tmp_path / "men", "men/m01eh.wav")
    lexicon = write(tmp_path / "lexicon", "a|b*\tHH EH1 D\n")
    options = OutsideOptions("pocketsphinx", recognizer_padding=0.2, pronunciations=str(lexicon))
    assert heard(bench, options, men, write(tmp_path / "lm.arpa", BIGRAM)) == ["HEAD"]
    assert heard(bench, options, men, write(tmp_path / "word_loop", "a|b* Zoo")) == ["a|b*"]
    with pytest.raises(StepsError, match=r"cannot say hawed.*pronunciations"):
        heard(bench, options, men, write(tmp_path / "single_word", "head hawed"))


def test_moonshine_transcribes_its_own_sample_and_survives_a_click(bench, tmp_path):
    package = importlib.util.find_spec("moonshine_cpp")  # importing it would load its library
    if not package:
        pytest.skip("needs the moonshine extra")
    sample = Path(package.origin).parent / "test-data/beckett.wav"
    click = wav(tmp_path / "click.wav", np.ones(20, np.int16))
    text, _ = heard(
        bench, OutsideOptions("moonshine"), data_dir(tmp_path / "data", {"a_1": sample, "b_1": click})
    )
    said = "ever tried ever failed no matter try again fail again fail better"
    assert re.findall("[a-z]+", text.lower()) == said.split()
    long = data_dir(tmp_path / "long", {"c_1": wav(tmp_path / "long.wav", np.ones(31 * 16000, np.int16))})
    with pytest.raises(StepsError, match="utterance c_1: moonshine takes up to 30 s"):
        heard(bench, OutsideOptions("moonshine"), long)


def test_moonshines_tokens_follow_lengths_of_one_or_two_bytes(tmp_path):
    path = tmp_path / "tokenizer.bin"
    path.write_bytes(b"\x03<s>" + b"\x00" + b"\x02<>" + bytes([128 + 44, 2]) + b"a" * 300 + b"\x01b")
    assert read_tokens(path) == [b"", b"", b"<>", b"a" * 300, b"b"]


@pytest.mark.shared
def test_whisper_transcribes_a_sentence_and_survives_a_click(bench, tmp_path):
    pytest.importorskip("ctranslate2")
    sentence = SHARED / "data/timit-sample/dr1-mcpm0/sa1.flac"
    click = wav(tmp_path / "click.wav", np.ones(20, np.int16))
    data = data_dir(tmp_path / "data", {"a_1": sentence, "b_1": click})
    with skipped_without_hub():
        texts = heard(bench, OutsideOptions("whisper", recognizer_model="openai/whisper-tiny"), data)
    assert "greasy wash water all year" in texts[0]


def test_whisper_refuses_a_model_of_another_kind(bench, data, tmp_path):
    pytest.importorskip("ctranslate2")
    folder = write(tmp_path / "model/config.json", '{"model_type": "wav2vec2"}').parent
    with pytest.raises(StepsError, match="model: is not a Whisper model"):
        heard(bench, OutsideOptions("whisper", recognizer_model=str(folder)), data)
