"""Two streams with dynamic weights: the scorer against its formula, and a system on both engines."""

import shutil

import numpy as np
import pytest
from helpers import agreement, steps, table, write
from scipy.special import logsumexp
from scipy.stats import norm

from steps_py import StepsError
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.gmm import Gmm
from steps_py.acoustic.model.scorer import Scorer
from steps_py.acoustic.model.streams import TwoStreamScorer, stream_dims
from steps_py.features.pipeline import Pipeline, PipelineOptions, splice
from steps_py.io import ark
from steps_py.system.saved.record import read_record
from steps_py.system.spec import SystemSpec
from steps_py.training.mfcc_stream import with_mfcc_rows

STREAMS = np.split(np.arange(9), [6])
# Warped MFCCs, beside columns that take no warp and so mislead on children. It needs no network.
FRONT_END = """
import numpy as np
import steps_py

class Fused(steps_py.BaseFrontEnd):
    dim, frame_shift, takes_warp, unprojected_columns, loudness_column = 26, 0.02, True, 13, 0

    def __init__(self, config=None):
        super().__init__(config)
        self.mfcc = steps_py.front_end(frame_shift=20, sample_frequency=self.config.sample_frequency)

    def extract(self, samples, warp):
        warped, unwarped = self.mfcc.compute_warps(samples, [warp, 1])
        return np.hstack([warped, np.tanh(unwarped / 10)])
"""
STUDY = """
train = ["men"]
test = ["children"]
systems = ["one", "two", "two+mfcc-weight=0+mismatch-power=0", "two+fmllr=full", "tuned"]
[settings]
feature-type = "fused.py:Fused"
allow-downsample = true
sample-frequency = 8000
model = "lda"
left-context = 1
right-context = 1
lda-dim = 30
states = 6
mono-gaussians = 100
gaussians = 120
variance-smoothing = 0.3
beam = 30
warp = 0.8
[parts]
one = {}
two = { mfcc-stream = true }
[parts.tuned]
extends = "two"
mismatch-power = 0
tune-on = "children"
tune-lm-weights = [13]
tune-mfcc-weights = [0, 0.9]
"""


def random_model(rng):
    offsets = np.array([0, 1, 4, 6])
    weights = np.concatenate([rng.dirichlet(np.ones(size)) for size in np.diff(offsets)])
    return Gmm(weights, rng.normal(size=(6, 9)), rng.uniform(0.5, 2, (6, 9)), offsets)


def by_formula(gmm, frame, dims):
    """Return one stream's log-likelihood of each pdf, and the frame's mismatch."""
    means, deviations = gmm.means[:, dims], np.sqrt(gmm.variances[:, dims])
    scores = np.log(gmm.weights) + norm.logpdf(frame[dims], means, deviations).sum(axis=1)
    likelihoods = np.array([logsumexp(scores[gmm.owner == pdf]) for pdf in range(gmm.num_pdfs)])
    return likelihoods, max((((frame[dims] - means) / deviations) ** 2).mean(axis=1).min(), 1)


@pytest.mark.parametrize(("weight", "power"), [(0.15, 4), (0, 2), (0.5, 0), (1, 4)])
def test_scores_follow_the_formula_in_every_frame(weight, power):
    rng = np.random.default_rng(0)
    gmm = random_model(rng)
    frames = (rng.normal(size=(520, 9)) * rng.uniform(0.2, 3, (520, 1))).astype(np.float32)
    found = TwoStreamScorer(gmm, STREAMS, weight, power).search_likelihoods(frames)
    for at in [*range(40), 511, 512, 519]:
        (main, main_mismatch), (mfcc, mfcc_mismatch) = (by_formula(gmm, frames[at], dims) for dims in STREAMS)
        share = (1 - weight) * min(1, mfcc_mismatch / main_mismatch) ** power
        np.testing.assert_allclose(found[at], share * main + (1 - share) * 2 * mfcc, rtol=1e-3)


def test_the_mfccs_decide_where_the_main_stream_is_far_from_every_gaussian():
    means = np.array([[0.0] * 9, [2.0] * 9])
    gmm = Gmm.single(means, np.ones((2, 9)))
    near, far = ([value] * 6 + [0] * 3 for value in (2, 6))
    frames = np.array([near, far], np.float32)
    assert Scorer(gmm).likelihoods(frames).argmax(axis=1).tolist() == [1, 1]
    assert TwoStreamScorer(gmm, STREAMS, 0.15, 4).likelihoods(frames).argmax(axis=1).tolist() == [1, 0]


@pytest.mark.parametrize(("left", "right", "offset"), [(1, 1, 0), (0, 3, 1), (4, 4, 0)])
def test_the_wider_matrix_gives_the_old_columns_and_then_the_mfccs(left, right, offset):
    rng = np.random.default_rng(0)
    options = PipelineOptions(left_context=left, right_context=right)
    old = Pipeline(options, rng.normal(size=(4, (left + 1 + right) * 7 + offset)))
    lda = rng.normal(size=(2, 5 * 3))
    features = rng.normal(size=(11, 7)).astype(np.float32)
    expected = np.hstack([old.expand(features), splice(features[:, :3], 2, 2) @ lda.T])
    np.testing.assert_allclose(with_mfcc_rows(old, 7, lda, 2).expand(features), expected, atol=1e-4)


@pytest.mark.parametrize("text", ["", "9", "9 0", "6 4", "3 3 3", "-1 10", "6 three"])
def test_a_wrong_file_of_stream_sizes_is_named(tmp_path, text):
    write(tmp_path / "stream_dims", text)
    with pytest.raises(StepsError, match="stream_dims: expected the sizes of two streams"):
        stream_dims(tmp_path, 9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mfcc-stream": "true", "model": "lda"}, "needs fuse-mfcc and model=lda"),
        ({"mfcc-stream": "true", "feature-type": "encoder", "fuse-mfcc": "true"}, "and model=lda"),
        ({"mfcc-weight": "0.5"}, "need mfcc-stream"),
        ({"tune-mfcc-weights": "0.5 2"}, "from 0 to 1"),
    ],
)
def test_a_weight_that_could_have_no_effect_is_refused(settings, message):
    with pytest.raises(StepsError, match=message):
        SystemSpec.parse("a", settings)


@pytest.mark.parametrize(
    "engine", ["embedded", pytest.param("kaldi", marks=[pytest.mark.kaldi, pytest.mark.slow])]
)
def test_a_two_stream_system_is_trained_tuned_saved_and_run(digits, tmp_path, engine):
    work = tmp_path / "work"
    for name in ("men", "children", "local"):
        shutil.copytree(digits / "data" / name, work / "data" / name)
    own_class = f"--feature-type={write(work / 'fused.py', FRONT_END)}:Fused"
    flags = f"--engine={engine}", "--nj=1"
    steps("study", *flags, "--until=decode", f"--work-dir={work}", write(work / "s.toml", STUDY))
    exp = work / "exp/men"
    words = {path.name: table(path / "decode_children/hyp") for path in exp.iterdir() if path.is_dir()}
    assert words["two+mfcc-weight=0+mismatch-power=0"] == words["one"]
    truth = table(work / "data/children/text")
    assert agreement(words["two"], truth) > agreement(words["one"], truth) + 0.15
    assert Model.load(exp / "two/final.mdl").gmm.dim == 50
    for transform in ark.read_transforms(exp / "two+fmllr=full/decode_children").values():
        assert transform[0, 1] and not transform[:30, 30:50].any() and not transform[30:, :30].any()
    assert read_record(exp / "tuned/system_children.json")[0].spec.search.mfcc_weight == 0.9

    saved = tmp_path / "tuned.zip"
    steps("save-system", exp / "tuned", saved)
    steps("transcribe", own_class, *flags, saved, work / "data/children", tmp_path / "words")
    assert agreement(table(tmp_path / "words/hyp"), words["tuned"]) >= 0.95
    steps(
        "force-align",
        own_class,
        "--detours=false",
        *flags,
        saved,
        work / "data/children",
        tmp_path / "aligned",
    )
    said = sum(len(line.split()) for line in truth.values())
    assert len((tmp_path / "aligned/words.ctm").read_text().splitlines()) == said
