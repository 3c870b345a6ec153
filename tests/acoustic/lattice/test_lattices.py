"""Lattices, posteriors and confidences, against brute force on small random graphs."""

import gzip
from collections import defaultdict

import numpy as np
import pytest
from scipy import special

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.graph.search import SearchGraph
from steps_py.acoustic.lattice import determinize
from steps_py.acoustic.lattice.confidence import word_confidences
from steps_py.acoustic.lattice.files import lattice_writer, read_lattice_archive
from steps_py.acoustic.lattice.word_lattice import ARC, Lattice
from steps_py.acoustic.model.topology import left_to_right
from steps_py.acoustic.model.transitions import Transitions
from steps_py.acoustic.model.tree import Tree
from steps_py.errors import StepsError

TOPOLOGY = {1: left_to_right(3)}
TRANSITIONS = Transitions.for_tree(TOPOLOGY, Tree.monophone([[1]], TOPOLOGY))
FINALS = {3: 1.25, 4: 0.5}
SCALE, PENALTY = 0.5, 0.3


def random_case(seed, frames=6):
    """Arcs among five states, with few distinct words so that many paths share a word sequence."""
    rng = np.random.default_rng(seed)
    ends = [(s, s) for s in range(5)] + [(s, s + 1) for s in range(4)] + rng.integers(0, 5, (4, 2)).tolist()
    rows = [(a, b, rng.integers(1, 7), max(rng.integers(-3, 4), 0), rng.random()) for a, b in ends]
    order = rng.permutation(5)  # epsilon arcs lead along this order, so they form chains but no cycle
    for _ in range(4):
        a, b = order[np.sort(rng.choice(5, 2, replace=False))]
        rows.append((a, b, 0, max(rng.integers(-3, 4), 0), rng.random() - 0.2))
    return rows, rng.normal(size=(frames, 3)).astype(np.float32)


def best_of_each_word_sequence(rows, likelihoods):
    """Exhaustive search: words -> (total cost, graph cost, acoustic cost, transition ids)."""
    best = {}

    def walk(state, words, ids, graph, acoustic):
        if len(ids) == len(likelihoods) and state in FINALS:
            whole = graph + FINALS[state]
            entry = (whole + SCALE * acoustic + PENALTY * len(words), whole, acoustic, ids)
            best[words] = min(best.get(words, entry), entry)
        for source, target, label, word, weight in rows:
            said = (*words, word) if word else words
            if source == state and not label:
                walk(target, said, ids, graph + weight, acoustic)
            elif source == state and len(ids) < len(likelihoods):
                like = float(likelihoods[len(ids), TRANSITIONS.pdf[label]])
                walk(target, said, (*ids, label), graph + weight, acoustic - like)

    walk(0, (), (), 0.0, 0.0)
    return best


def paths_of(lattice, state=0):
    """Every path, as (words, transition ids, graph cost, acoustic cost)."""
    if state == lattice.num_states - 1:
        return [((), (), 0.0, 0.0)]
    found = []
    for index in np.flatnonzero(lattice.arcs["source"] == state):
        _, target, word, _, graph, acoustic = lattice.arcs[index].tolist()
        own = tuple(lattice.ids[lattice.offsets[index] : lattice.offsets[index + 1]].tolist())
        for words, ids, more_graph, more_acoustic in paths_of(lattice, target):
            found.append(
                ((word, *words) if word else words, own + ids, graph + more_graph, acoustic + more_acoustic)
            )
    return found


def search(rows, likelihoods, lattice_beam):
    graph = SearchGraph(Fst.from_rows(rows, FINALS), TRANSITIONS, PENALTY)
    return graph.decode(likelihoods, SCALE, 1000.0, 1000, lattice_beam=lattice_beam)


def lattice_of(seed):
    return search(*random_case(seed), 2.5).lattice


@pytest.mark.parametrize("seed", range(20))
def test_a_lattice_has_the_best_path_of_each_word_sequence_in_the_beam_once(seed):
    rows, likelihoods = random_case(seed, frames=5)
    expected = best_of_each_word_sequence(rows, likelihoods)
    least = min(expected.values())[0]
    for beam in (0.01, 2.0, 100.0):
        result = search(rows, likelihoods, beam)
        paths = paths_of(result.lattice)
        found = {words: rest for words, *rest in paths}
        assert len(found) == len(paths)
        assert found.keys() <= expected.keys()
        for words, (total, graph, acoustic, ids) in expected.items():
            if total < least + beam - 1e-4:
                assert found[words][1:] == pytest.approx([graph, acoustic], abs=1e-4)
                assert TRANSITIONS.pdf[list(found[words][0])].tolist() == TRANSITIONS.pdf[list(ids)].tolist()
        assert expected[tuple(result.words)][0] == pytest.approx(least, abs=1e-4)
        assert len(result.lattice.pruned(beam + 1e-3, 1 / SCALE, PENALTY).arcs) == len(result.lattice.arcs)


def chain(states, rng):
    """A graph in which every state is active at every frame."""
    source, target = np.repeat(np.arange(states), 5), rng.integers(0, states, 5 * states)
    label, word = rng.integers(1, 7, 5 * states), np.maximum(rng.integers(-20, 9, 5 * states), 0)
    label[(source < target) & (rng.random(5 * states) < 0.2)] = 0
    rows = list(zip(source, target, label, word, 4 * rng.random(5 * states), strict=True))
    return SearchGraph(Fst.from_rows(rows, dict.fromkeys(range(states), 0)), TRANSITIONS)


def test_pruning_in_the_middle_of_a_long_utterance_keeps_the_best_path():
    rng = np.random.default_rng(0)
    graph, likelihoods = chain(600, rng), rng.normal(size=(2500, 3)).astype(np.float32)
    plain = graph.decode(likelihoods, 1.0, 1000.0, 1000)
    with_lattice = graph.decode(likelihoods, 1.0, 1000.0, 1000, lattice_beam=0.3)
    assert with_lattice.words.tolist() == plain.words.tolist()
    assert with_lattice.lattice.num_frames == 2500
    assert len(with_lattice.lattice.arcs) > len(plain.words) + 1


def test_a_lattice_too_large_for_memory_gets_a_narrower_beam_and_a_warning(monkeypatch, caplog):
    rng = np.random.default_rng(1)
    graph, likelihoods = chain(50, rng), rng.normal(size=(60, 3)).astype(np.float32)
    monkeypatch.setattr(determinize, "_FIRST_CELLS", 1000)
    monkeypatch.setattr(determinize, "_MOST_CELLS", 8000)
    monkeypatch.setattr(determinize.log, "handlers", [caplog.handler])
    found = graph.decode(likelihoods, 1.0, 1000.0, 1000, lattice_beam=8.0)
    assert found.words.tolist() == graph.decode(likelihoods, 1.0, 1000.0, 1000).words.tolist()
    assert "too large at beam 8" in caplog.text


def test_a_path_that_reaches_no_final_state_is_no_result():
    # Word 1 is cheap but leads nowhere; word 2 costs 20 more.
    rows = [(0, 1, 1, 1, 0.0), (1, 1, 1, 0, 0.0), (0, 2, 1, 2, 20.0), (2, 2, 1, 0, 0.0)]
    graph, likelihoods = SearchGraph(Fst.from_rows(rows, {2: 0}), TRANSITIONS), np.zeros((4, 3), np.float32)
    assert graph.decode(likelihoods, 1.0, 10.0, 1000) is None
    assert graph.decode(likelihoods, 1.0, 10.0, 1000, lattice_beam=4) is None
    assert graph.decode(likelihoods, 1.0, 30.0, 1000).words.tolist() == [2]
    assert graph.decode(likelihoods, 1.0, 10.0, 1000, min_active=200).words.tolist() == [2]


@pytest.mark.parametrize("seed", range(6))
def test_other_weights_posteriors_and_boosting_agree_with_listing_every_path(seed):
    lattice, reference = lattice_of(seed), np.random.default_rng(seed).integers(1, 7, 6)
    paths = paths_of(lattice)
    costs = np.array([graph + acoustic / 3 - 0.7 * len(words) for words, _, graph, acoustic in paths])
    best = lattice.best_path(3, -0.7)
    assert (tuple(best.words), tuple(best.alignment)) == paths[costs.argmin()][:2]

    # Each pdf stands for a phone, and pdf 0 for silence.
    phones = TRANSITIONS.pdf
    errors = [
        np.sum((phones[list(ids)] != phones[reference]) & (phones[list(ids)] > 0)) for _, ids, *_ in paths
    ]
    costs -= 0.1 * np.array(errors)
    boosted = lattice.boosted(reference, 0.1, phones, phones == 0)
    expected = defaultdict(float)
    for (_, ids, *_), chance in zip(paths, special.softmax(-costs), strict=True):
        for pair in enumerate(ids):
            expected[pair] += chance
    frames, ids, weights = boosted.frame_posteriors(3, -0.7)
    assert dict(zip(zip(frames, ids, strict=True), weights, strict=True)) == pytest.approx(expected, abs=1e-5)
    assert boosted.arc_posteriors(3, -0.7)[1] == pytest.approx(special.logsumexp(-costs), abs=1e-5)
    doubled = lattice.rescored(2 * random_case(seed)[1], TRANSITIONS.pdf)
    np.testing.assert_allclose(doubled.arcs["acoustic"], 2 * lattice.arcs["acoustic"], atol=1e-5)


def sentences(chances):
    """A lattice with a path of its own for each word sequence."""
    rows, state = [], 0
    for words, chance in chances.items():
        for place, word in enumerate(words):
            state += 1
            rows.append((state - 1 if place else 0, state, word, 0, 0 if place else -np.log(chance), 0))
        rows.append((state, -1, 0, 0, 0, 0))
    arcs = np.array(sorted(rows), ARC)
    arcs["target"][arcs["target"] < 0] = state + 1
    return Lattice(arcs, np.zeros(0, np.int32))


def test_confidences_where_the_answer_is_known():
    lattice = sentences({(1, 2, 3): 0.4, (1, 4, 5): 0.3, (1, 4): 0.1, (6, 4, 3): 0.2})
    np.testing.assert_allclose(word_confidences(lattice, np.array([1, 2, 3]), 1), [0.8, 0.4, 0.6], atol=0.101)
    np.testing.assert_allclose(word_confidences(lattice, np.array([1, 4, 3]), 1), [0.8, 0.6, 0.6], atol=1e-6)


def test_an_archive_comes_back_as_written_and_damage_is_named(tmp_path):
    lattices, path = {f"utt{seed}": lattice_of(seed) for seed in range(4)}, tmp_path / "lat.1.gz"
    with lattice_writer(path) as write:
        for key, lattice in lattices.items():
            write(key, lattice)
    found = {key: sorted(paths_of(lattice)) for key, lattice in read_lattice_archive(path)}
    assert found == {key: sorted(paths_of(lattice)) for key, lattice in lattices.items()}

    content, rng = gzip.decompress(path.read_bytes()), np.random.default_rng(0)
    for damaged in (gzip.compress(content[:-9]), path.read_bytes()[:-30], b"utt1 no lattice\n"):
        path.write_bytes(damaged)
        with pytest.raises(StepsError, match=r"lat\.1\.gz"):
            list(read_lattice_archive(path))
    refused = 0
    for place in rng.integers(0, len(content), 100):
        (tmp_path / "lat").write_bytes(content[:place] + rng.bytes(2) + content[place + 2 :])
        try:
            list(read_lattice_archive(tmp_path / "lat"))
        except StepsError:
            refused += 1
    assert refused > 30  # a changed cost cannot be told


@pytest.mark.parametrize("ending", ["\n", "  \r\n"])
def test_text_lattices_in_any_order_of_states(tmp_path, ending):
    text = "a \n2 1 7 1.5,2,3_4\n2 3 8\n1 0 9 0,1,5\n0\n\nempty \n\nb \n0 1,2,6\n\n"
    (tmp_path / "lat").write_text(text.replace("\n", ending))
    found = {key: paths_of(lattice) for key, lattice in read_lattice_archive(tmp_path / "lat")}
    assert found == {"a": [((7, 9), (3, 4, 5), 1.5, 3.0)], "b": [((), (6,), 1.0, 2.0)]}
