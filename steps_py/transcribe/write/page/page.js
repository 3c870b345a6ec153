"use strict";
// Ties the list, the text, the waveform and the player together.

const byId = (id) => document.getElementById(id);
const index = JSON.parse(byId("index").textContent);
const hasRatings = index.recordings.some((entry) => entry.rating !== null);
const surenessName = index.source === "recognized" ? "confidence" : "score";
const NO_TRACK = { peaks: "", urls: [], note: "" };
const STATUSES = {
  misread: "misread: something else was said",
  skipped: "skipped, so there is nothing to hear",
  repeated: "repeated",
  extra: "speech that the text lacks",
  unknown: "not judged: its pronunciation is unknown",
  noise: "a noise",
};

let recording = null; // the one that is open
let words = []; // all of its words
let chosen = null; // one of them
let track = NO_TRACK; // the channel that the chosen word is in
let frame = 0;

const waveform = new Waveform(byId("waveform"));
const player = new Player(byId("audio"), redraw);
const list = new RecordingList(byId("list"), index.recordings, surenessName, openRecording);

function counted(count, thing) {
  return `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;
}

/** Bring the controls and the waveform up to date, and keep doing so while sound is played. */
function redraw() {
  const note = [player.problem, track.note].filter(Boolean).join(" ");
  if (byId("sound-note").textContent !== note) byId("sound-note").textContent = note;
  byId("play").textContent = player.span ? "Stop" : "Play from here";
  byId("play").disabled = !player.canPlay;
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(function draw() {
    const playhead = player.span && player.audio.currentTime;
    if (player.span && playhead > waveform.start + waveform.length) waveform.moveTo(playhead);
    const position = byId("position");
    position.max = Math.max(waveform.seconds - waveform.length, 0);
    position.value = waveform.start;
    position.hidden = waveform.seconds <= waveform.length;
    waveform.draw(chosen, playhead);
    if (player.span) frame = requestAnimationFrame(draw);
  });
}

/** A line on one speaker's reading, with the figures of summary.csv. */
function readingLine([speaker, total, correct, correctPerMinute, perMinute, pauses, rating]) {
  const parts = [
    `Speaker ${speaker}`,
    correct !== null ? `${correct.toLocaleString("en")} of ${counted(total, "word")} correct` : total !== null && counted(total, "word"),
    correctPerMinute !== null ? `${correctPerMinute} correct per minute` : perMinute !== null && `${perMinute} per minute`,
    pauses !== null && counted(pauses, "pause"),
    rating !== null && `rating ${rating.toFixed(1)}`,
  ];
  return element("p", "", parts.filter(Boolean).join(" · "));
}

function openRecording(entry) {
  recording = JSON.parse(byId(`recording-${entry.number}`).textContent);
  byId("name").textContent = entry.name;
  byId("readings").replaceChildren(...recording.readings.map(readingLine));
  words = showText(byId("text"), recording.utterances);
  chosen = null;
  byId("next").disabled = !words.some((word) => word.isMarked);
  byId("waveform").hidden = !recording.seconds;
  waveform.open(recording.seconds);
  showUtterance(recording.utterances[0]);
  if (words.length) {
    waveform.moveTo(words[0].start - 0.2);
    choose(words[0]);
  } else {
    byId("word").replaceChildren();
    byId("phones").replaceChildren();
  }
}

/** Give the waveform and the player an utterance's channel, with all that its speaker says there. */
function showUtterance({ speaker, channel }) {
  const before = track;
  track = recording.tracks[channel] ?? NO_TRACK;
  waveform.show(track, words.filter(({ utterance }) => utterance.speaker === speaker && utterance.channel === channel));
  if (track !== before) player.open(track.urls, recording.seconds);
  redraw();
}

function phoneButton(phone) {
  const figure = phone.rating?.toFixed(1) ?? phone.score?.toFixed(2) ?? "–";
  const button = element("button", phone.isLow ? "low" : "",
    element("b", "", phone.label),
    element("span", "", `${phone.isLow ? "▼ " : ""}${figure}${phone.heard ? `, heard ${phone.heard}` : ""}`));
  button.addEventListener("click", () => player.play(phone.start, phone.end));
  return button;
}

/** Make `word` the one that is described, drawn, and reached by the Tab key. */
function choose(word) {
  if (chosen) {
    chosen.element.tabIndex = -1;
    chosen.element.removeAttribute("aria-current");
  }
  if (word.utterance !== chosen?.utterance) showUtterance(word.utterance);
  chosen = word;
  word.element.tabIndex = 0;
  word.element.setAttribute("aria-current", "true");
  const facts = [
    STATUSES[word.status],
    word.end > word.start && `${clock(word.start, 2)} to ${clock(word.end, 2)}`,
    word.rating !== null && `rating ${word.rating.toFixed(1)}`,
    word.sureness !== null && `${surenessName} ${word.sureness.toFixed(2)}`,
    word.guessed && "its pronunciation was guessed",
  ];
  byId("word").replaceChildren(element("b", "", word.text), ...facts.filter(Boolean).map((fact) => ` · ${fact}`));
  byId("phones").replaceChildren(...word.phones.map(phoneButton));
  waveform.reveal(word);
  redraw();
}

function goTo(word) {
  if (!word) return;
  choose(word);
  word.element.focus();
}

function playWord(word) {
  goTo(word);
  if (word) player.play(word.start, word.end);
}

/** Play the next marked word, or with -1 the one before. The search wraps around. */
function playMarked(direction) {
  const marked = words.filter((word) => word.isMarked);
  if (direction < 0) marked.reverse();
  playWord(marked.find((word) => direction * (word.number - chosen.number) > 0) ?? marked[0]);
}

/** Play on from the chosen word, or from the waveform's left edge if that word is out of view. */
function playOnOrStop() {
  const isInView = chosen && chosen.end >= waveform.start && chosen.start <= waveform.start + waveform.length;
  if (player.span) player.stop();
  else player.play(isInView ? chosen.start : waveform.start, recording.seconds);
}

/** Run what `actions` has for a key that was pressed in `box`. */
function onKeys(box, actions) {
  box.addEventListener("keydown", (event) => {
    const action = actions[event.key.length === 1 ? event.key.toLowerCase() : event.key];
    const isTyping = event.target.matches("select, [type=search]");
    if (!action || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

function listenToKeys() {
  const stepFromText = (rows) => {
    list.step(rows);
    (chosen?.element ?? byId("list")).focus();
  };
  onKeys(byId("list"), {
    ArrowDown: () => list.step(1),
    ArrowUp: () => list.step(-1),
    PageDown: () => list.step(10),
    PageUp: () => list.step(-10),
    Home: () => list.step(-Infinity),
    End: () => list.step(Infinity),
    ArrowRight: () => goTo(chosen),
    Enter: () => goTo(chosen),
  });
  onKeys(byId("text"), {
    ArrowRight: () => goTo(words[chosen?.number + 1]),
    ArrowLeft: () => goTo(words[chosen?.number - 1]),
    ArrowDown: () => stepFromText(1),
    ArrowUp: () => stepFromText(-1),
    Home: () => goTo(words[0]),
    End: () => goTo(words.at(-1)),
    Enter: () => playWord(chosen),
    " ": () => playWord(chosen),
  });
  onKeys(document.body, { n: () => playMarked(1), p: () => playMarked(-1), Escape: () => player.stop() });
  // A slider's own keys move by a hundredth of the recording, which in a long one skips most of it.
  const pan = (views) => () => changeView(() => waveform.moveTo(waveform.start + views * waveform.length));
  onKeys(byId("position"), { ArrowLeft: pan(-0.5), ArrowRight: pan(0.5) });
}

function changeView(change) {
  change();
  redraw();
}

function listenToClicks() {
  byId("text").addEventListener("click", (event) => playWord(words[event.target.dataset.number]));
  byId("waveform").addEventListener("click", (event) => {
    const { word, phone } = waveform.hit(event);
    goTo(word);
    if (word) player.play((phone ?? word).start, (phone ?? word).end);
  });
  byId("play").addEventListener("click", playOnOrStop);
  byId("next").addEventListener("click", () => playMarked(1));
  byId("closer").addEventListener("click", () => changeView(() => waveform.zoom(0.5, chosen)));
  byId("farther").addEventListener("click", () => changeView(() => waveform.zoom(2, chosen)));
  byId("position").addEventListener("input", (event) => {
    waveform.moveTo(event.target.valueAsNumber);
    player.stop();
  });
  for (const id of ["filter", "order"]) byId(id).addEventListener("input", arrangeList);
}

function arrangeList() {
  list.arrange(byId("filter").value, byId("order").value);
  const all = counted(list.entries.length, "recording");
  byId("count").textContent = list.listed.length < list.entries.length ? `${list.listed.length} of ${all}` : all;
}

function explain() {
  for (const item of document.querySelectorAll("[data-for]")) item.hidden = !item.dataset.for.includes(index.source);
  byId("low").textContent = hasRatings ? `▼ rated ${LOW_RATING} or less` : `▼ ${surenessName} under ${LOW_SURENESS}`;
  byId("rated").hidden = !hasRatings;
  if (!hasRatings) byId("order").querySelector("[value=rating]").remove();
  const skipped = Object.entries(index.skipped);
  byId("skipped").hidden = !skipped.length;
  byId("skipped").querySelector("summary").textContent = `${counted(skipped.length, "input")} could not be used`;
  for (const [name, reason] of skipped) byId("skipped").lastChild.append(element("li", "", `${name}: ${reason}`));
}

explain();
arrangeList();
listenToKeys();
listenToClicks();
list.step(1);
new ResizeObserver(redraw).observe(byId("waveform"));
