"""What the user may choose about the page."""

from dataclasses import dataclass
from typing import Literal

from steps_py.options import Options, option

PageAudio = Literal["link", "needed", "copy"]


@dataclass(frozen=True)
class PageOptions(Options):
    """Whether index.html is written, and where it gets its sound."""

    page: bool = option(True, "Write index.html, a page on which to hear and check each word.")
    page_audio: PageAudio = option(
        "link",
        "What the page plays. link: your own files, with no copies made. copy: copies in the output folder. "
        "needed: copies only of what a browser cannot play exactly, such as SPHERE, MP3 or one channel.",
    )
