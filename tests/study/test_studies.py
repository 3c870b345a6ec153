"""The cache, the methods as systems, users' own front ends, and the report."""

import html
import logging
import os
import re
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from helpers import (
    ROOT,
    STEPS,
    archive,
    error_of,
    on_both_engines_when_slow,
    rates,
    rows,
    run,
    steps,
    table,
    wav,
    write,
)

from steps_py.errors import StepsError
from steps_py.jobs import Jobs
from steps_py.study import cache, report, scoring, tables
from steps_py.study.run import StudyOptions, run_study

STUDY = """
train = ["men"]
test = ["children"]
{}
[settings]
states = 8
silence-states = 3
mono-gaussians = 200
beam = 30
"""
GRID = '[axes]\nwarp = ["baseline", "vtln"]\nadaptation = ["baseline", "fmllr"]'
ON_ONE_MODEL = """vtln+fixed-bw vtln-utt vtln-first-pass truncate=5 adaptive+vtln+fmllr pitch
f3+interpolate f3+extrapolate f3-online vtln+oversample+equal-gain vtln+cmdt vtln+prospect+pw-deltas"""
WITH_THEIR_OWN = "uniform wosa+vtln vtln+train-vtln warp=0.8+prospect+no-cmn stcc stcc-white shift+fmllr auto"


@pytest.fixture
def work(digits, tmp_path):
    for name in ("men", "children", "local"):
        shutil.copytree(digits / "data" / name, tmp_path / "data" / name)
    return tmp_path


def study(work, *flags, body=GRID, engine="embedded"):
    return (
        "study",
        f"--engine={engine}",
        "--nj=2",
        f"--work-dir={work}",
        *flags,
        write(work / "s.toml", STUDY.format(body)),
    )


def new_steps(work, *flags, **options):
    before = set(work.glob("exp/cache/*-*"))
    steps(*study(work, *flags, **options))
    return sorted(path.name.split("-")[0] for path in set(work.glob("exp/cache/*-*")) - before)


def hypotheses(work):
    return {path.parts[-3]: path.read_text() for path in work.glob("exp/men/*/decode_children/hyp")}


def test_a_change_reruns_only_what_depends_on_it(work):
    first = new_steps(work)
    assert (first.count("mono"), first.count("warps"), first.count("decode")) == (1, 1, 4)
    assert "0 steps computed" in steps(*study(work)).stderr
    assert new_steps(work, "--until=decode", "--set=silence-weight=0.1") == ["decode", "decode"]
    assert "mono" in new_steps(work, "--until=train", "--set=num-ceps=12")
    os.utime(audio := shutil.copy(next(iter(table(work / "data/children/wav.scp").values())), work), (0, 0))
    lines = (work / "data/children/wav.scp").read_text().splitlines()
    write(work / "data/children/wav.scp", "\n".join([f"{lines[0].split()[0]} {audio}", *lines[1:]]))
    for _ in range(2):
        assert new_steps(work, "--until=decode", "--systems=baseline") == [
            "audio",
            "decode",
            "feats",
            "fingerprints",
        ]
        os.utime(audio)


def test_no_stage_sees_a_test_speakers_text_age_or_sex(work):
    steps(*study(work, "--until=decode"))
    expected = hypotheses(work)
    shutil.rmtree(work / "exp")
    for name in ("text", "spk2age", "spk2gender", "spk2true_scale", "spk2true_f0"):
        (work / "data/children" / name).unlink()
    steps(*study(work, "--until=decode"))
    assert hypotheses(work) == expected and len(expected) == 4


def test_a_killed_study_resumes_to_the_same_result(work):
    steps(*study(work, "--until=decode"))
    expected = hypotheses(work)
    shutil.rmtree(work / "exp")
    for stage in ("mono", "warps"):
        process = subprocess.Popen([*STEPS, *study(work)], start_new_session=True, stderr=subprocess.DEVNULL)
        while not list(work.glob(f"exp/cache/{stage}-*/log")) and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
        assert process.wait() != 0 and not (work / "exp/results.tsv").exists()
    steps(*study(work, "--until=decode"))
    assert hypotheses(work) == expected


def assert_methods_run(work, engine, methods, halving):
    steps(*study(work, f"--systems=baseline {methods}", engine=engine))
    found = {system: rate for (system, _), rate in rates(work).items()}
    assert list(found) == ["baseline", *methods.split()]
    for system in halving.split():
        assert found[system] < found["baseline"] / 2, system


def test_every_method_for_the_baselines_model_runs(work, engine):
    halving = "vtln+oversample+equal-gain vtln+cmdt vtln+prospect+pw-deltas f3+extrapolate"
    assert_methods_run(work, engine, ON_ONE_MODEL, halving)


@on_both_engines_when_slow
def test_every_method_that_trains_a_model_runs(work, engine_name):
    assert_methods_run(work, engine_name, WITH_THEIR_OWN, "auto")


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        ("lda+adaptive", "LDA mixes"),
        ("cmdt", "nothing is missing"),
        ("vtln+cmdt+fmllr", "fMLLR would mix"),
        ("vtln+f3", "'vtln' sets warp=fast"),
        ("wosa+vtln+extrapolate", "WOSA has no DFT bins"),
        ("vtnl", "did you mean 'vtln'"),
        ("lm-wieght=3", "did you mean 'lm-weight'"),
    ],
)
def test_nonsense_is_refused_before_any_work(work, system, reason):
    assert reason in error_of(*study(work, f"--systems=baseline {system}"))
    assert not (work / "exp").exists()


def test_the_front_end_in_the_docs(work):
    page = (ROOT / "docs/features.md").read_text().partition("## A front end of your own")[2]
    plugin = write(work / "root.py", re.search(r"```python\n(.*?)```", page, re.S)[1])
    flags = f"--feature-type={plugin}:RootCepstra", "--exponent=0.2"
    steps("compute-feats", *flags, f"scp:{work}/data/children/wav.scp", f"ark:{work}/feats")
    assert {matrix.shape[1] for matrix in archive(work / "feats").values()} == {13}
    body = re.search(r"```toml\n(.*?)```", page, re.S)[1]
    steps(*study(work, body=body))
    assert rates(work)["root+vtln", "children"] < rates(work)["root", "children"]
    write(plugin, plugin.read_text() + "# edited\n")
    assert new_steps(work, "--until=train", body=body) == ["feats", "mono"]


def test_the_report_is_whole_and_escapes_names(work):
    hostile, text = "<script>x</script>|a_b&\\input{c}$", work / "data/children/text"
    write(text, text.read_text().replace("\n", f" {hostile}\n"))
    axis = '[axes]\nx = ["baseline", "<b>_%", "truncate=4", "warp=0.8", "cmdt"]\n'
    axis += '[parts]\n"<b>_%" = {warp = "fast"}'
    steps(*study(work, body=f"title = '{hostile}'\n{axis}"))
    folder = work / "exp/report/s"
    page, markdown, latex = (
        (folder / name).read_text() for name in ("report.html", "tables.md", "tables.tex")
    )
    assert html.escape(hostile) in page and "steps-py study" in page and "nothing is missing" in page
    assert not re.search(r'<script|<b>|(src|href)="(?!data:|#)', page + markdown)
    assert r"\|a\_b" in markdown and r"\input" not in latex and r"\_\%" in latex
    assert len(list(folder.glob("*.pdf"))) == page.count("<img") == 8
    assert page.index("<img") < page.index("<table"), "the error rates are the first thing"
    found = rows(folder / "results.tsv")
    for kind in ("sex", "age", "f0", "warp"):
        members = [row for row in found if row["system"] == "<b>_%" and row["group"].startswith(kind)]
        assert sum(int(row["words"]) for row in members) == int(found[0]["words"])


def test_a_name_is_no_formula_in_a_spreadsheet():
    from steps_py.study.results import Row

    assert "\t'=1+1\t" in tables.tsv([Row("a", "b", "=1+1", "all", 1, 0, 0, 0, 1)], "")


def test_an_utterance_without_a_hypothesis_is_deletions(tmp_path):
    write(tmp_path / "utt2spk", "a s\nb s\n")
    write(tmp_path / "text", "a x y\nb x y z\n")
    write(tmp_path / "hyp", "a x w\n")
    assert steps("score", tmp_path, tmp_path).stdout == "%WER 80.00 [ 4 / 5, 0 ins, 3 del, 1 sub ]\n"


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs sclite, from sctk")
def test_counts_match_sclite(tmp_path):
    rng, sides = np.random.default_rng(0), {}
    for name in ("ref", "hyp"):
        sides[name] = {
            f"s_{n:03}": rng.choice(list("abcde"), rng.integers(name == "ref", 9)).tolist()
            for n in range(500)
        }
        write(tmp_path / name, "".join(f"{' '.join(words)} ({key})\n" for key, words in sides[name].items()))
    said = run(
        ["sctk", "sclite", "-r", "ref", "trn", "-h", "hyp", "trn", "-i", "rm", "-o", "pra", "stdout"],
        cwd=tmp_path,
    )
    expected = np.array(re.findall(r"#I\) \d+ (\d+) (\d+) (\d+)", said.stdout), int)
    np.testing.assert_array_equal(
        scoring.score_utterances(sides["ref"], sides["hyp"]).counts[:, 1:], expected
    )


def test_intervals_and_p_values_agree_with_normal_theory():
    from scipy import stats

    rng, words = np.random.default_rng(0), np.full(200, 100)
    errors = rng.normal(30, 8, 200).round()
    other = errors + rng.normal(0.3, 3, 200).round()
    # Each end allows for one speaker more: the lower for one with no errors, the upper for one all wrong.
    ends = [
        stats.norm.interval(0.95, sample.mean(), stats.sem(sample))[side]
        for side, sample in enumerate([np.append(errors, 0), np.append(errors, 100)])
    ]
    assert scoring.interval(errors, words) == pytest.approx(ends, abs=0.1)
    assert scoring.paired_p_value(errors, other, words) == pytest.approx(
        stats.ttest_rel(errors, other).pvalue, abs=0.03
    )
    assert scoring.paired_p_value(errors, errors, words) == 1


def run_in_process(work, body="", compute=True, **options):
    path = write(work / "s.toml", STUDY.format(body))
    return run_study(path, StudyOptions(work_dir=str(work), **options), "embedded", Jobs(), compute)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(report, "_figures", lambda *_: [("", "")])


@pytest.mark.usefixtures("no_figures")
def test_flags_seeds_and_tuning_reach_the_table_the_tsv_and_the_report(work):
    # A training utterance under a new name, and one too short to decode.
    children = work / "data/children"
    twin = min(table(work / "data/men/wav.scp"))
    added = {
        "zz_copy": table(work / "data/men/wav.scp")[twin],
        "zz_short": wav(work / "short.wav", np.ones(250) / 9),
    }
    for name, values in (("wav.scp", added.values()), ("utt2spk", ["zz"] * 2), ("text", ["one", "eleventy"])):
        lines = "".join(f"{key} {value}\n" for key, value in zip(added, values, strict=True))
        write(children / name, (children / name).read_text() + lines)
    settings = "tune-on=other-speakers tune-lm-weights=13,14"
    printed = run_in_process(work, "seeds = 2", set=settings)
    row = rows(work / "exp/results.tsv")[0]
    for text in (printed, row["flags"], (work / "exp/report/s/report.html").read_text()):
        assert f"zz_copy (as {twin})" in text
        assert re.search(r"failed-search: 1 of \d+ utterances .*zz_short", text)
        assert "grid-edge: the LM weight chosen" in text
    assert float(row["oov"]) == pytest.approx(100 / int(row["words"]), abs=0.01)
    assert row["seeds"] == "2" and float(row["wer_min"]) <= float(row["wer"]) <= float(row["wer_max"])
    assert len({path.read_bytes() for path in work.glob("exp/cache/mono-*/final.mdl")}) == 2
    assert (row["ci_low"], row["ci_high"]) == ("", ""), "there are too few speakers"
    assert run_in_process(work, "seeds = 2", set=settings) == printed
    decode = work / "exp/men/baseline/decode_children"
    assert all((decode / name).is_file() for name in ("spk2weights", "lat.1.gz", "../final.mdl"))
    assert "are also in the tuning set children" in run_in_process(work, set="tune-on=children")


@pytest.mark.usefixtures("no_figures")
def test_after_an_upgrade_old_results_are_reported_as_old_and_never_reused(work, monkeypatch):
    assert "earlier-code" not in run_in_process(work)
    before = rates(work)
    describe = cache.describe_code
    monkeypatch.setattr(cache, "describe_code", lambda *a, **k: describe(*a, **k) | {"numpy": "99"})
    assert "earlier-code" in run_in_process(work, compute=False)
    assert rates(work) == before
    with pytest.raises(StepsError, match="run the study first"):
        run_in_process(work, compute=False, set="beam=31")
    assert "earlier-code" not in run_in_process(work)
    assert len(list(work.glob("exp/cache/mono-*"))) == 2


def test_a_steps_warnings_are_kept_for_later_runs(tmp_path):
    def build(out):
        logging.getLogger("steps_py.normalize").warning("%d speakers get no transform", 3)

    cache.Cache(tmp_path).step("decode", "", {}, build)
    later = cache.Cache(tmp_path)
    assert cache.read_warnings(later.step("decode", "", {}, build)) == ["3 speakers get no transform"]
    assert not later.computed


def test_two_runs_at_once_keep_each_others_rows(work):
    runs = [
        subprocess.Popen([*STEPS, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for words in [study(work, f"--systems=truncate={length}") for length in (5, 6)]
    ]
    assert [process.wait() for process in runs] == [0, 0]
    assert {system for system, _ in rates(work)} == {"truncate=5", "truncate=6"}


@pytest.mark.usefixtures("no_figures")
def test_an_outside_recognizer_needs_no_training_set_and_its_text_is_folded(work):
    shutil.rmtree(work / "data/men")
    script = write(work / "hear.sh", 'sed "s/ .*/ One, TWO./" "$1"\n')
    parts = f'[parts]\nmine = {{ recognizer = "command", recognizer-command = "sh {script} {{scp}}" }}'
    text = work / "data/children/text"
    write(text, "".join(f"{key} one two three four\n" for key in table(text)))
    assert "trained on other-data" in run_in_process(work, parts, systems="mine", seeds=2)
    assert rates(work) == {("mine", "children"): 50}
