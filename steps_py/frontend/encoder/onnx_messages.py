"""The few messages of onnx.proto that our graphs need, written in protobuf's wire format.

The `onnx` package would write the same bytes, but importing it takes a second, which is a third of a short
run. The tests hold these bytes against that package's. Keyword names below are onnx.proto's field names.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

Message = list[bytes]  # in parts, so that large weights are joined only once

_DATA_TYPES = {"float32": 1, "int8": 3, "int64": 7}
_ATTRIBUTE_INT, _ATTRIBUTE_INTS = 2, 7
_IR_VERSION = 8


def _varint(number: int) -> bytes:
    number &= (1 << 64) - 1  # a negative number goes as its two's complement
    groups = [number >> shift & 0x7F for shift in range(0, max(number.bit_length(), 1), 7)]
    return bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]])


def _message(**fields: tuple[int, Iterable[int | str | Message]]) -> Message:
    """Return a message, given each field's number and its values."""
    parts = []
    for number, values in sorted(fields.values(), key=lambda field: field[0]):
        for value in values:
            if isinstance(value, int):
                parts.append(_varint(number << 3) + _varint(value))
            else:
                content = [value.encode()] if isinstance(value, str) else value
                parts += [_varint(number << 3 | 2) + _varint(sum(map(len, content))), *content]
    return parts


def tensor(name: str, array: np.ndarray) -> Message:
    """Return a TensorProto. The array holds float32, int8 or int64."""
    content = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    return _message(
        dims=(1, array.shape),
        data_type=(2, [_DATA_TYPES[array.dtype.name]]),
        name=(8, [name]),
        raw_data=(9, [[content]]),
    )


def node(
    kind: str, inputs: Sequence[str], output: str, domain: str, attributes: Mapping[str, int | Sequence[int]]
) -> Message:
    """Return a NodeProto: one operator, whose attributes are whole numbers or lists of them."""
    written = [
        _message(name=(1, [name]), i=(3, [value]), type=(20, [_ATTRIBUTE_INT]))
        if isinstance(value, int)
        else _message(name=(1, [name]), ints=(8, value), type=(20, [_ATTRIBUTE_INTS]))
        for name, value in sorted(attributes.items())
    ]
    return _message(
        input=(1, inputs),
        output=(2, [output]),
        op_type=(4, [kind]),
        attribute=(5, written),
        domain=(7, [domain]),
    )


def _value_info(name: str) -> Message:
    """Return a ValueInfoProto of float32, with the shape (1, any, any)."""
    shape = _message(dim=(1, [_message(dim_value=(1, [1])), [], []]))
    tensor_type = _message(elem_type=(1, [_DATA_TYPES["float32"]]), shape=(2, [shape]))
    return _message(name=(1, [name]), type=(2, [_message(tensor_type=(1, [tensor_type]))]))


def model(
    nodes: Sequence[Message],
    constants: Sequence[Message],
    given: str,
    wanted: str,
    versions: Mapping[str, int],
) -> bytes:
    """Return a ModelProto that computes `wanted` from `given`. `versions` has each domain's operator set."""
    graph = _message(
        node=(1, nodes),
        name=(2, ["block"]),
        initializer=(5, constants),
        input=(11, [_value_info(given)]),
        output=(12, [_value_info(wanted)]),
    )
    sets = [_message(domain=(1, [domain]), version=(2, [version])) for domain, version in versions.items()]
    return b"".join(_message(ir_version=(1, [_IR_VERSION]), graph=(7, [graph]), opset_import=(8, sets)))
