"""Telling what a file holds from its first bytes. Names are not trusted."""

import io
import re
import zipfile
from pathlib import Path
from typing import IO

from steps_py.io.audio_formats.video import is_video

# Each pattern is too long or too odd to be the start of a table: a lexicon may well begin with "RIFF".
_SIGNATURES = (
    (rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an old Excel or Word file (.xls, .doc)"),
    (rb"%PDF-\d", "a PDF document"),
    (rb"\{\\rtf\d", "a Rich Text (RTF) document"),
    (rb"version https://git-lfs\.", "a Git LFS pointer; `git lfs pull` fetches the real file"),
    (rb"\x00\x05\x16\x07", "the ._ file that macOS keeps beside the real one"),
    (rb".{257}ustar[\x00 ][0 ]", "a tar archive"),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive"),
    (rb"Rar!\x1a\x07", "a RAR archive"),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4"),
    (rb"(RIFF|RIFX|RF64)....WAVE", "WAV audio"),
    (rb"fLaC[\x00\x80]", "FLAC audio"),
    (rb"OggS\x00", "Ogg audio"),
    (rb"NIST_1A\n", "SPHERE audio"),
    (rb"FORM....AIF[FC]", "AIFF audio"),
    (rb"ID3[\x02-\x04]\x00|\xff[\xfb\xfa\xf3\xf2\xe3\xe2]", "MP3 audio"),
    (rb"\x00...(ftyp|moov|mdat|wide)", "an M4A, MP4 or QuickTime file"),
    (rb"\x1a\x45\xdf\xa3", "a WebM or Matroska file"),
    (rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", "a Windows Media (WMA) file"),
    (rb"RIFF....AVI ", "an AVI file"),
    (rb"#!AMR(-WB)?\n", "AMR audio"),
    (rb"\xff[\xf0\xf1\xf8\xf9][\x0c-\x2f\x4c-\x6f]", "AAC audio"),
    (rb"wvpk...\x00", "WavPack audio"),
    (rb"ajkg[\x00-\x03]", "shorten (.shn) audio"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image"),
    (rb"\x7fELF", "a compiled program"),
    (rb"SQLite format 3\x00", "an SQLite database"),
    (rb"PAR1\x15", "a Parquet table"),
    (rb"\$FL[23]@\(#\)", "an SPSS data file"),
    (rb"\x93NUMPY", "a NumPy array"),
    (rb"\x89HDF\r\n", "an HDF5 file"),
    (rb"\x80[\x02-\x05]", "a Python pickle"),
    (rb"\xd6\xfd\xb2\x7e", "a compiled OpenFst graph"),
    (rb"mmap lm http://kheafield", "a binary KenLM model"),
    (rb"SRILM_BINARY_NGRAM", "a binary SRILM model"),
    (rb"Q?blmtI? \d+ \d", "a binary IRSTLM model"),
    (rb"Trie Language Model|....Darpa Trigram LM", "a binary Sphinx language model"),
    (rb"ooBinaryFile", "a binary Praat file"),
    (rb"([!-~]+ )?\x00B[<A-Z\x04]", "a binary Kaldi file"),
)
# Office files are zip archives, told apart by a member that only they have.
_ZIPPED_DOCUMENTS = {
    "xl/workbook.xml": "an Excel workbook (.xlsx)",
    "xl/workbook.bin": "an Excel workbook (.xlsb)",
    "word/document.xml": "a Word document (.docx)",
    "content.xml": "an OpenDocument file (.ods, .odt)",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
}
ZIP_SIGNATURE = b"PK\x03\x04"


def binary_kind(content: bytes) -> str:
    """Return what `content` is, worded to follow "is", or "" if it has no signature that we know.

    The first 512 bytes are enough, except to tell one kind of zip archive from another.
    """
    if content.startswith(ZIP_SIGNATURE):
        names = zip_members(io.BytesIO(content))
        return next((kind for name, kind in _ZIPPED_DOCUMENTS.items() if name in names), "a zip archive")
    head = content[:512]
    return next((kind for pattern, kind in _SIGNATURES if re.match(pattern, head, re.DOTALL)), "")


def has_audio_signature(path: Path) -> bool:
    """Tell whether a file begins as audio or video does."""
    with open(path, "rb") as stream:
        kind = binary_kind(stream.read(512))
        return bool(re.search(r"audio|M4A|WebM|WMA", kind)) or is_video(stream)


def zip_members(stream: IO[bytes]) -> list[str]:
    """Return the names of a zip archive's files, without macOS's extras; none if it is damaged."""
    try:
        names = zipfile.ZipFile(stream).namelist()
    except zipfile.BadZipFile:
        return []
    return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]
