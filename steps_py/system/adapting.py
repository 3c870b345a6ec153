"""A trained system, adapted to a set of untranscribed speakers."""

from dataclasses import replace
from pathlib import Path

from steps_py.system.decoding import with_lattices
from steps_py.system.recognition import make_graph, recognize
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.training.self_training import adapt_model


def adapted(bench: Workbench, system: System, data_dir: Path, grammar: Path) -> System:
    """Run the system on a data directory, and return it with its model moved towards what it heard."""
    decoded = with_lattices(bench, recognize(bench, system, data_dir, make_graph(bench, system, grammar)))
    options = system.spec.self_training

    def build(out: Path) -> None:
        adapt_model(decoded.task.setup, decoded.task.data, decoded.folder, options, out, bench.jobs)

    model = bench.store.step(
        "adapted", "adapting the model", {"decode": decoded.folder, "options": options}, build
    )
    return replace(system, base_model=model, model=model)
