"""A context-independent alignment as Kaldi's transition ids, which fMLLR and the warp search take."""

import numpy as np

from steps_py.acoustic.align.aligner import ForcedAlignment
from steps_py.acoustic.align.phone_states import PhoneStates
from steps_py.acoustic.align.transcript_graph import FILLER
from steps_py.acoustic.model.transitions import Transitions
from steps_py.acoustic.model.tree import Tree


def transition_ids(
    alignment: ForcedAlignment, states: PhoneStates, tree: Tree, transitions: Transitions, silence: int
) -> np.ndarray:
    """Return each frame's state in its true context, as convert-ali would. A filler counts as `silence`."""
    phones = [silence if span.phone == FILLER else span.phone for span in alignment.spans]
    padded = [0] * tree.centre + phones + [0] * tree.width
    ids = []
    for at, (span, phone) in enumerate(zip(alignment.spans, phones, strict=True)):
        window = padded[at : at + tree.width]
        state_ids = [
            transitions.first_id[phone, index, tree.pdf(window, state.pdf_class)]
            for index, state in enumerate(transitions.topology[phone])
        ]
        # A filler's column lies beyond every phone's, so it is clipped to the last state.
        indices = alignment.columns[span.start : span.end] - states.hmms[phone][0].column
        ids.append(np.take(state_ids, indices, mode="clip"))
    return np.concatenate(ids)
