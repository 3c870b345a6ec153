"""What a table keeps of its old text when only some systems' rows are remade."""

import re
from collections.abc import Collection

from steps_py.errors import StepsError

_ROW = re.compile(r"^\| `([^`]+)` \|.*\|$", re.MULTILINE)
_HEADER = re.compile(r"^\| system \|.*\|$", re.MULTILINE)
_MACHINE = re.compile(r"Made by steps-py .*(?=</sub>)")
_NOTE = re.compile(r"^<sub>(† )?((?:`[^`]+`(?:, )?)+)(.*)</sub>$", re.MULTILINE)


def _last_cells(row: str, count: int) -> list[str]:
    return [cell.strip() for cell in re.split(r"(?<!\\)\|", row)[-1 - count : -1]]


class KeptText:
    """The figures and notes that the Markdown `text` has for all systems but the `remade`.

    Attributes:
        remade: The systems that are measured again.
        machine: The caption's sentence on what made the table.
        notes: The notes below the caption, less what they say of the remade systems.
    """

    def __init__(self, text: str, titles: list[str], remade: Collection[str]) -> None:
        header, machine = _HEADER.search(text), _MACHINE.search(text)
        if not header or not machine or _last_cells(header[0], len(titles)) != titles:
            raise StepsError("the page has other columns than these, so remake the whole table")
        self.remade = remade
        self.machine = machine[0]
        self._figures = {row[1]: _last_cells(row[0], len(titles)) for row in _ROW.finditer(text)}
        self.notes = []
        # The caption is passed over, since it too may start with a system's name.
        for dagger, systems, rest in _NOTE.findall(text, machine.end()):
            if others := [name for name in systems.split(", ") if name.strip("`") not in remade]:
                self.notes.append(dagger + ", ".join(others) + rest)

    def figures(self, system: str) -> list[str]:
        """Return the system's cell in each column."""
        if system not in self._figures:
            raise StepsError(f"the page has no row for '{system}' to keep; add it to --systems")
        return self._figures[system]
