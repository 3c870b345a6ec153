#!/usr/bin/env python3
"""Draw the table `encoder-layers` of docs/results.md as docs/layers.png.

    local/plot_layers.py

Run it after local/make_tables.sh has remade that table. It reads the page, so the two always agree.
"""

import io
import re
from collections import defaultdict
from pathlib import Path

from steps_py.io.atomic import write_bytes
from steps_py.io.text import read_text
from steps_py.study.plots import Curves, add_legend, new_figure
from steps_py.tools.doc_tables.remake import find_regions

DOCS = Path(__file__).resolve().parents[1] / "docs"


def read_curves(page: Path) -> dict[str, Curves]:
    """Return the points (layer, WER in percent) of each encoder, by test set."""
    content = read_text(page)
    (region,) = (each for each in find_regions(content, page) if each.table == "encoder-layers")
    heading, _rule, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in content[region.start : region.end].splitlines()
        if line.startswith("|")
    )
    curves: dict[str, Curves] = defaultdict(lambda: defaultdict(list))
    for system, label, *rates in rows:
        encoder = system.strip("`").partition("+")[0]
        # An encoder's default layer is named in the label, and any other in the system's name.
        (layer,) = re.findall(r"layer[= ](\d+)", f"{system} {label}")
        for test, text in zip(heading[2:], rates, strict=True):
            if rate := re.match(r"[\d.]+", text):
                curves[test][encoder].append((int(layer), float(rate[0])))
    return curves


def main() -> None:
    """Draw one panel for each test set."""
    curves = read_curves(DOCS / "results.md")
    figure, (panels,) = new_figure(len(curves), height=2.8)
    for axes, (test, encoders) in zip(panels, curves.items(), strict=True):
        for (encoder, points), style in zip(encoders.items(), ("o-", "s--", "^:"), strict=False):
            axes.plot(*zip(*points, strict=True), style, label=encoder, markersize=4)
        axes.set(title=test, xlabel="layer of the encoder", ylabel="WER %")
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.grid(color="0.92")
    add_legend(figure, panels[0])
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    write_bytes(DOCS / "layers.png", picture.getvalue())


if __name__ == "__main__":
    main()
