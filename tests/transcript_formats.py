"""Writers of transcripts for the tests. Each takes turns: (speaker, start, end, text), times in seconds."""

from xml.sax.saxutils import escape, quoteattr

from helpers import write
from praatio import textgrid


def _speakers(turns):
    return list(dict.fromkeys(turn[0] for turn in turns))


def _ms(seconds):
    return round(1000 * seconds)


def _clock(seconds, mark):
    whole, rest = divmod(_ms(seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{mark}{rest:03}"


def long_textgrid(path, turns, duration=None, form="long_textgrid"):
    """Written by praatio."""
    duration = duration or max(turn[2] for turn in turns)
    grid = textgrid.Textgrid()
    for name in _speakers(turns):
        grid.addTier(textgrid.IntervalTier(name, [own[1:] for own in turns if own[0] == name], 0, duration))
    path = write(path.with_suffix(".TextGrid"), "")
    grid.save(str(path), form, includeBlankSpaces=True)
    return path


def short_textgrid(path, turns):
    return long_textgrid(path, turns, form="short_textgrid")


def chat_file(path, lines):
    return write(path.with_suffix(".cha"), f"@UTF8\n@Begin\n@Languages:\teng\n{lines}@End\n")


def chat(path, turns):
    lines = (f"*{who}:\t{text} \x15{_ms(start)}_{_ms(end)}\x15\n" for who, start, end, text in turns)
    return chat_file(path, "".join(lines))


def elan_file(path, times, tiers, header=""):
    """`times` are milliseconds or None, of the slots t0, t1 and so on. `tiers` is XML."""
    values = ("" if time is None else f' TIME_VALUE="{time}"' for time in times)
    slots = "".join(f'<TIME_SLOT TIME_SLOT_ID="t{n}"{value}/>\n' for n, value in enumerate(values))
    return write(
        path.with_suffix(".eaf"),
        '<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT FORMAT="3.0">\n'
        f'<HEADER TIME_UNITS="milliseconds">{header}</HEADER>\n<TIME_ORDER>\n{slots}</TIME_ORDER>\n'
        f"{tiers}</ANNOTATION_DOCUMENT>\n",
    )


def elan_annotation(kind, attributes, text):
    value = f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE>"
    return f"<ANNOTATION><{kind}_ANNOTATION {attributes}>{value}</{kind}_ANNOTATION></ANNOTATION>\n"


def elan_aligned(name, first, last, text):
    slots = f'TIME_SLOT_REF1="t{first}" TIME_SLOT_REF2="t{last}"'
    return elan_annotation("ALIGNABLE", f'ANNOTATION_ID="{name}" {slots}', text)


def elan(path, turns):
    tiers = ""
    for name in _speakers(turns):
        own = (elan_aligned(f"a{n}", 2 * n, 2 * n + 1, t[3]) for n, t in enumerate(turns) if t[0] == name)
        tiers += f"<TIER TIER_ID={quoteattr(name)}>\n{''.join(own)}</TIER>\n"
    return elan_file(path, [_ms(time) for turn in turns for time in turn[1:3]], tiers)


def subrip(path, turns):
    cues = (
        f"{number}\n{_clock(start, ',')} --> {_clock(end, ',')}\n{who}: {text}\n\n"
        for number, (who, start, end, text) in enumerate(turns, 1)
    )
    return write(path.with_suffix(".srt"), "".join(cues))


def webvtt(path, turns):
    cues = (
        f"{_clock(start, '.')} --> {_clock(end, '.')} align:start\n<v {who}>{escape(text)}\n\n"
        for who, start, end, text in turns
    )
    return write(path.with_suffix(".vtt"), "WEBVTT\n\n" + "".join(cues))


def audacity(path, turns):
    lines = (f"{start:.6f}\t{end:.6f}\t{who}: {text}\n" for who, start, end, text in turns)
    return write(path.with_suffix(".txt"), "".join(lines))


WRITERS = (long_textgrid, short_textgrid, chat, elan, subrip, webvtt, audacity)
