"""Small trees in the licensed corpora's layouts and audio formats. The speech is synthetic."""

import numpy as np
from formats import pcm_sphere, shorten_sphere
from helpers import speech, wav, write

from steps_py.corpora.synthesizer import DIGITS
from steps_py.corpora.tidigits import WORDS

VOICES = {"man": (1.0, 120), "woman": (1.12, 200), "boy": (1.25, 250), "girl": (1.3, 270)}
PHONES = {word: sounds.replace("- ", "") for word, sounds in DIGITS.items()}


def sentences(kind, seed, rate, count=8):
    """Each speaker says every digit."""
    rng = np.random.default_rng(seed)
    words = np.concatenate([rng.permutation(list(DIGITS)) for _ in range(count)])
    for number in range(count):
        text = " ".join(words[3 * number : 3 * number + 3])
        yield number, text, speech(text, rate, *VOICES[kind], seed=100 * seed + number)


def tidigits(root):
    letters, info = {word: letter for letter, word in WORDS.items()}, ["; a header line"] * 12
    for seed, (kind, split) in enumerate((kind, split) for kind in VOICES for split in ("train", "test")):
        group, name = "adults" if "man" in kind else "children", "a" + "abcdefgh"[seed]
        info.append(
            f"{name.upper()} {kind[0].upper()} {30 if 'man' in kind else 9} 1 "
            + ("TRN" if split == "train" else "TST")
        )
        for number, text, samples in sentences(kind, seed, 20000, 20 if split == "train" else 5):
            stem = "".join(map(letters.get, text.split())) + "ab"[number % 2]
            write(
                root / f"LDC93S10/data/{group}/{split}/{kind}/{name}/{stem}.wav",
                shorten_sphere(samples, 20000),
            )
    write(root / "LDC93S10/data/children/doc/spkrinfo.txt", "\n".join(info))
    return root


def timit(root):
    speakers = [
        ("TRAIN", "man", "MAAA0"),
        ("TRAIN", "man", "MBBB0"),
        ("TEST", "man", "MCCC0"),
        ("TEST", "woman", "FDDD0"),
        ("TRAIN", "woman", "FEEE0"),
    ]
    for seed, (split, kind, speaker) in enumerate(speakers):
        for number, text, samples in sentences(kind, seed, 16000, 12):
            stem = root / f"TIMIT/{split}/DR5/{speaker}/{'SX' if number else 'SA'}{number + 1}"
            phones = " ".join(map(PHONES.get, text.split())).split()
            edges = [0, *np.linspace(3200, len(samples) - 3200, len(phones) + 1).astype(int), len(samples)]
            labels = zip(edges[:-1], edges[1:], ["h#", *phones, "h#"], strict=True)
            write(stem.with_suffix(".WAV"), pcm_sphere(samples, 16000))
            write(stem.with_suffix(".PHN"), "".join(f"{start} {end} {name}\n" for start, end, name in labels))
    return root


def wsjcam0_pfstar(root):
    for seed, (split, speaker) in enumerate(
        [("si_tr", "c02"), ("si_tr", "c03"), ("si_dt", "c31"), ("si_et_1", "c3a")]
    ):
        folder, lines = root / "wsjcam0/data/primary_microphone", ""
        for number, text, samples in sentences("man", seed, 16000, 12 if split == "si_tr" else 4):
            key, (first, second, third) = f"{speaker}c02{number:02}", text.split()
            write(folder / f"{split}/{speaker}/{key}.wv1", shorten_sphere(samples, 16000))
            lines += f"[loud_breath] {first.title()} <{second}> . ~ {third} ({key})\n"
        dot = folder / ("etc/si_tr.dot" if split == "si_tr" else f"{split}/{speaker}/{speaker}c0200.dot")
        write(dot, (dot.read_text() if dot.exists() else "") + lines)
        # Every speaker reads the same adaptation sentences, and has a transcript of their own sentences too.
        home = folder / split / speaker
        write(home / f"{speaker}a0101.wv1", pcm_sphere(samples, 16000))
        write(home / f"{speaker}a0100.dot", f"{text} ({speaker}a0101)\n")
        write(home / f"{speaker}c0200.dot", lines)
        write(home / f"{speaker}00000.ifo", f"Speaker: {speaker}\nSex: {'Female' if seed == 1 else 'M'}\n")
    for seed, (split, speaker) in enumerate(
        [("train", "b1"), ("train", "b2"), ("eval", "b3"), ("test", "b4")], 10
    ):
        said, turn, at = list(sentences("boy", seed, 22050, 12 if split == "train" else 4)), "", 0
        for _, text, samples in said:
            turn += f'<Sync time="{at:.3f}"/>\n<Event desc="noise"/>{text}\n'
            at += len(samples) / 22050
        path = wav(
            root / f"PF-STAR/{split}/{speaker}/list1.wav", np.concatenate([s for _, _, s in said]), 22050
        )
        turn = f'<Turn startTime="0" endTime="{at:.3f}">{turn}</Turn>'
        body = f"<Trans><Episode><Section>{turn}</Section></Episode></Trans>"
        write(
            path.with_suffix(".trs"),
            f'<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE Trans SYSTEM "trans-14.dtd">\n{body}',
        )
    entries = "".join(f"{word.upper()}\t{phones}\n" for word, phones in PHONES.items())
    write(root / "beep/beep-1.0", f"# a comment\n</s> sil\n<s> sil\n\\'EM ax n\n{entries}ZERO z iy r ow\n")
    write(root / "speakers.csv", "Speaker;Age;Sex\nb1;6;m\nb2;7;f\nb3;8;m\nb4;9;f\n")
    return root


def pfstar_recording(path, labels, seconds=0.5):
    """A silent recording, and a Transcriber file with a sync mark before each label."""
    wav(path.with_suffix(".wav"), np.zeros(int(800 * seconds * len(labels)), np.int16), 800)
    body = "".join(f'<Sync time="{at * seconds}"/>\n{label}\n' for at, label in enumerate(labels))
    turn = f'<Turn startTime="0" endTime="{len(labels) * seconds}">{body}</Turn>'
    return write(path.with_suffix(".trs"), f"<Trans><Episode><Section>{turn}</Section></Episode></Trans>")


def spreadsheets(root):
    for name, kinds, count in (
        ("train", ["man", "man"], 14),
        ("test", ["man", "girl"], 4),
        ("dev", ["boy"], 3),
    ):
        lines = ["Audio\tText\tSpeaker\tAge\tSex"]
        for seed, kind in enumerate(kinds, len(name) * count):
            for number, text, samples in sentences(kind, seed, 16000, count):
                path = wav(root / f"my audio/{seed} {number}.flac", samples, format="FLAC")
                lines.append(
                    f"{path.relative_to(root)}\t{text}\t{kind} {seed}\t{30 if kind == 'man' else 7}\t{kind}"
                )
        write(root / f"{name}.tsv", "\n".join(lines))
    write(root / "lexicon.txt", "".join(f"{word} {phones}\n" for word, phones in PHONES.items()))
    return root


def myst(root):
    for seed, split in enumerate(["train", "train", "development", "test"]):
        speaker = f"00{seed}012"
        session = f"myst_{speaker}_2014-02-25_09-10-11_EE_1.1"
        folder = root / f"myst_child_conv_speech/data/{split}/{speaker}/{session}"
        for number, text, samples in sentences("boy", seed, 16000, 12 if split == "train" else 4):
            first, second, third = text.split()
            wav(folder / f"{session}_{number:03}.flac", samples, format="FLAC")
            write(
                folder / f"{session}_{number:03}.trn",
                f"<breath> {first} +{second}+ < side speech> {third}.\n",
            )
        for number, text in ((97, "<NO_SIGNAL>"), (98, "<DISCARD> one"), (99, None)):
            wav(folder / f"{session}_{number:03}.flac", samples, format="FLAC")
            if text:
                write(folder / f"{session}_{number:03}.trn", text)
    return root


def cslu_kids(root):
    prompts = [text for _, text, _ in sentences("boy", 0, 16000, 8)]
    write(root / "cslu_kids/docs/all.map", "".join(f'{n}A "{text}"\n\n' for n, text in enumerate(prompts)))
    for seed, (grade, speaker) in enumerate(
        [("00", "ks001"), ("00", "ks002"), ("01", "ks101"), ("01", "ks102")]
    ):
        ratings = ""
        for number, text in enumerate(prompts):
            name = f"speech/scripted/{grade}/0/{speaker}/{speaker}{number}a0.wav"
            samples = speech(text, 16000, *VOICES["girl"], seed=100 * seed + number)
            wav(root / "cslu_kids" / name, samples)
            ratings += f"../{name} {'11141123'[number]}\n"
        wav(root / f"cslu_kids/speech/spontaneous/{grade}/0/{speaker}/{speaker}xx0.wav", samples)
        table = root / f"cslu_kids/verify/{grade}-verified.txt"
        write(table, (table.read_text() if table.exists() else "") + ratings)
    return root


def cmu_kids(root):
    root = root / "cmu_kids"
    ages = {"fabm": "3/9", "facs": "2/8", "mbak": "1/6", "mjjm": "NA/NA"}
    lines = "".join(f"{speaker}\tSUM95\t{age}\t8\t2\n" for speaker, age in ages.items())
    write(root / "tables/speaker.tbl", f"ID\tLOC\tGR/AGE\tTOT\tBIN2\n\n{lines}")
    write(root / "tables/sentence.tbl", "".join(f"2a{letter}\t4\tOne, two.\r\n" for letter in "abcdefgh"))
    for seed, speaker in enumerate(ages):
        for number, text, samples in sentences("girl", seed, 16000, 8):
            key = f"{speaker}2a{'abcdefgh'[number]}{1 if number else 2}"
            said = text if number else f"[begin_noise] {text} [end_noise] /S IH/"
            write(root / f"kids/{speaker}/signal/{key}.sph", pcm_sphere(samples, 16000))
            write(root / f"kids/{speaker}/trans/{key}.trn", said + "\n")
    return root.parent
