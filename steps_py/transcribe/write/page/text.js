"use strict";

const LOW_RATING = 6; // and below, after rounding to the whole number that is shown
const LOW_SURENESS = 0.5; // a score or confidence under this is low, where there is no rating
const WORDS_PER_PASSAGE = 120; // a long text is cut into passages, and only those in view are laid out
const SIGNS = { misread: "✗", repeated: "↻", extra: "+", unknown: "?", noise: "?" };

/** Make an element. Strings among `children` become text, never markup. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function readPhone([label, start, end, score, rating, heard]) {
  return { label, start, end, score, rating, heard, isLow: rating !== null && Math.round(rating) <= LOW_RATING };
}

/** Read a word as text.py writes it. */
function readWord([text, start, end, status, sureness, rating, guessed, phones], utterance) {
  const isLow = rating === null ? sureness !== null && sureness < LOW_SURENESS : Math.round(rating) <= LOW_RATING;
  return {
    text: status === "extra" ? "…" : text,
    phones: phones.map(readPhone),
    sign: SIGNS[status] ?? (isLow && status === "ok" ? "▼" : ""),
    isMarked: isLow || !["ok", "noise"].includes(status),
    start, end, status, sureness, rating, guessed, isLow, utterance,
  };
}

function wordElement(word, number) {
  const made = element("span", `word ${word.status}${word.isLow ? " low" : ""}`, word.text);
  const rating = word.rating === null ? "" : Math.round(word.rating);
  const status = word.status === "ok" ? word.isLow && "low" : word.status;
  made.tabIndex = -1;
  made.dataset.number = number;
  made.dataset.sign = `${word.sign}${rating}`;
  made.setAttribute("role", "button");
  made.setAttribute("aria-label", [word.text, status, rating !== "" && `rating ${rating}`].filter(Boolean).join(", "));
  return made;
}

/** Fill `box` with a recording's utterances. Return their words, each with its `element`. */
function showText(box, utterances) {
  const words = [];
  const content = document.createDocumentFragment();
  for (const utterance of utterances) {
    if (utterances.length > 1) content.append(element("p", "quiet", `${utterance.speaker} · ${clock(utterance.start, 1)}`));
    content.append(...utterance.notes.map((note) => element("p", "note", note)));
    let passage = null;
    for (const piece of utterance.pieces) {
      passage ??= content.appendChild(element("p", "passage"));
      passage.dir = "auto";
      if (typeof piece === "string") {
        passage.append(piece);
        const most = /[.!?]/.test(piece) ? WORDS_PER_PASSAGE : 2 * WORDS_PER_PASSAGE;
        if (piece.endsWith(" ") && passage.childElementCount >= most) passage = null;
      } else {
        const word = readWord(piece, utterance);
        word.number = words.length;
        word.element = passage.appendChild(wordElement(word, word.number));
        words.push(word);
      }
    }
  }
  box.replaceChildren(content);
  box.scrollTop = 0;
  return words;
}
