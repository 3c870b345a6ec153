"""Choosing among a recognizer's outputs for several versions of one utterance.

Most recognizers give no score that compares between files, so the test set's grammar judges.
"""

from collections.abc import Sequence
from pathlib import Path

from steps_py.acoustic.graph.grammar import SINGLE_WORD, WORD_LOOP
from steps_py.io.arpa import END, NEVER, START, Arpa, load_arpa
from steps_py.io.text import read_text, split_words
from steps_py.text.spelling import fold_words

_UNKNOWN_PENALTY = 1.0  # log10: a word outside the grammar is ten times rarer than its rarest


def _as_model(grammar: Path) -> Arpa:
    """Return the grammar as an n-gram whose words are folded. All words of a list score the same."""
    if grammar.name in (SINGLE_WORD, WORD_LOOP):
        words = [*fold_words(split_words(read_text(grammar))), END]
        return Arpa([{(word,): (-1.0, 0.0) for word in words}])
    model = load_arpa(grammar)
    folded = {word: fold_words([word]) for word in model.unigrams}
    spelling = {word: pieces[0] for word, pieces in folded.items() if len(pieces) == 1}
    return model.respelt(spelling | {START: START, END: END})


class Chooser:
    """Picks the output that a grammar finds likeliest. It never sees a transcript."""

    def __init__(self, grammar: Path) -> None:
        self._sections = _as_model(grammar).sections
        scores = (score for score, _ in self._sections[0].values() if score > NEVER)
        self._unknown = min(scores) - _UNKNOWN_PENALTY

    def _log_probability(self, ngram: tuple[str, ...]) -> float:
        """Return log10 P(last word | the others), backing off to shorter histories."""
        if entry := self._sections[len(ngram) - 1].get(ngram):
            return entry[0]
        if len(ngram) == 1:
            return self._unknown
        _, backoff = self._sections[len(ngram) - 2].get(ngram[:-1], (0.0, 0.0))
        return backoff + self._log_probability(ngram[1:])

    def score(self, words: Sequence[str]) -> float:
        """Return the mean log10 probability of folded words and their end; no words score lowest.

        A mean is used because a sum would prefer an output that drops words.
        """
        if not words:
            return NEVER
        sentence = (START, *words, END)
        order = len(self._sections)
        ngrams = [sentence[max(end - order, 0) : end] for end in range(2, len(sentence) + 1)]
        return sum(map(self._log_probability, ngrams)) / len(ngrams)

    def choose(self, outputs: Sequence[Sequence[str]]) -> int:
        """Return the index of the best output. Ties go to the commonest, and then to the first."""
        folded = [fold_words(words) for words in outputs]
        merits = [(self.score(words), folded.count(words)) for words in folded]
        return merits.index(max(merits))
