"""egs/english from the corpus to a ready system, on a few speakers and a small encoder."""

import json
import shutil

import pytest
from helpers import SHARED, command, run_recipe, skipped_without_hub, table, write

import steps_py

CORPUS = SHARED / "data/speechocean762"
SMALL = (
    "encoder=openai/whisper-tiny encoder-layer=2 allow-upsample=true projection-dim=40 lda-dim=40 "
    "leaves=200 gaussians=500 mono-gaussians=200"
)


@pytest.mark.slow
@pytest.mark.shared
def test_the_recipe_gives_a_system_that_aligns_any_word_and_rates_it(tmp_path):
    pytest.importorskip("sklearn")
    with skipped_without_hub():
        steps_py.front_end(feature_type="encoder", encoder="openai/whisper-tiny").identity()
    corpus = tmp_path / "corpus"
    for name in ("train", "resource"):  # the test split is not even there
        shutil.copytree(CORPUS / name, corpus / name)
    audio = [line.split() for line in (corpus / "train/wav.scp").read_text().splitlines()[::6]]
    write(corpus / "train/wav.scp", "".join(f"{key} {CORPUS / path}\n" for key, path in audio))
    work = tmp_path / "work"
    run_recipe("english", work, "--corpus", corpus, "--synthetic-sentences=0", "--set", SMALL)

    assert not set(table(work / "data/train/spk2utt")) & set(table(work / "data/child_heldout/spk2utt"))
    assert command("force-align", work / "english.zip", work / "data/child_heldout", tmp_path / "out") == 0
    utterances = json.loads((tmp_path / "out/utterances.json").read_text())["utterances"]
    words = [word for own in utterances for word in own["words"]]
    assert sum(word["status"] == "ok" for word in words) > 0.9 * len(words)
    assert all(0 <= own["rating"] <= 10 for own in utterances)


def test_a_folder_without_a_system_is_refused(tmp_path, capsys):
    assert command("save-ready-system", tmp_path, tmp_path / "a.zip") == 1
    assert "has no trained model" in capsys.readouterr().err
