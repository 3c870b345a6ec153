"""Building a small ONNX graph from arrays, and running it."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from steps_py.frontend.encoder import onnx_messages

Precision = Literal["int8", "float32"]
Tensors = Mapping[str, np.ndarray]
Block = Callable[[np.ndarray], np.ndarray]

_RUNTIME_OPERATORS = "com.microsoft"
# On processors without VNNI, products of two 8-bit numbers overflow when they are added in pairs.
_LARGEST_WEIGHT = 63


def thread_count() -> int:
    """Return the threads that a network may use, or 0 for all.

    The command line and its jobs ask for 1, so that jobs do not fight over the cores.
    """
    threads = os.environ.get("OMP_NUM_THREADS", "")
    return int(threads) if threads.isdecimal() else 0


def open_session(model: bytes | Path, *, keep_memory: bool = False) -> Any:
    """Return an ONNX Runtime session on the processor, for a serialized graph or its file.

    With `keep_memory` it holds on to the most memory that it ever needed, which speeds up many short runs.
    """
    import onnxruntime

    # For what the variable in steps_py/__init__.py misses: Windows's event tracing, and an earlier import.
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = thread_count()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_cpu_mem_arena = keep_memory
    options.enable_mem_pattern = False
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])


class GraphBuilder:
    """Each method adds operators, and returns the name of their result. The graph's input is called `x`."""

    def __init__(self, tensors: Tensors, precision: Precision = "float32") -> None:
        self.tensors = tensors
        self._precision = precision
        self._nodes: list[onnx_messages.Message] = []
        self._constants: list[onnx_messages.Message] = []

    def op(self, kind: str, *inputs: str | np.ndarray, domain: str = "", **attributes: Any) -> str:
        """Add one ONNX operator. An array among its inputs becomes a constant."""
        names = []
        for value in inputs:
            if isinstance(value, str):
                names.append(value)
            else:
                names.append(f"constant{len(self._constants)}")
                self._constants.append(onnx_messages.tensor(names[-1], value))
        result = f"result{len(self._nodes)}"
        self._nodes.append(onnx_messages.node(kind, names, result, domain, attributes))
        return result

    def gelu(self, x: str) -> str:
        """Add the exact GELU."""
        return self.op("Gelu", x, domain=_RUNTIME_OPERATORS)

    def layer_norm(self, x: str, name: str) -> str:
        """Add the layer normalization whose tensors are `name`.weight and `name`.bias."""
        return self.op("LayerNormalization", x, self.tensors[f"{name}.weight"], self.tensors[f"{name}.bias"])

    def conv(self, x: str, name: str, **attributes: Any) -> str:
        """Add the convolution in time whose tensors are `name`.weight and perhaps `name`.bias."""
        bias = [self.tensors[f"{name}.bias"]] if f"{name}.bias" in self.tensors else []
        return self.op("Conv", x, self.tensors[f"{name}.weight"], *bias, **attributes)

    def linear(self, x: str, *names: str) -> list[str]:
        """Add the named linear layers, which share the input `x` of shape (1, frames, columns)."""
        if self._precision == "int8":
            # Each frame gets its own scale, so that one with a huge value does not coarsen the others.
            peak = self.op("ReduceMax", self.op("Abs", x), axes=[-1])
            peak = self.op("Max", peak, np.array(1e-6, np.float32))
            x = self.op("Div", x, peak)
        results = []
        for name in names:
            weight = self.tensors[f"{name}.weight"].T
            if self._precision == "int8":
                steps = np.maximum(np.abs(weight).max(axis=0), np.float32(1e-12)) / _LARGEST_WEIGHT
                whole = np.rint(weight / steps).astype(np.int8)
                product = self.op("DynamicQuantizeMatMul", x, whole, steps, domain=_RUNTIME_OPERATORS)
                product = self.op("Mul", product, peak)
            else:
                product = self.op("MatMul", x, weight)
            bias = self.tensors.get(f"{name}.bias")
            results.append(product if bias is None else self.op("Add", product, bias))
        return results

    def self_attention(self, x: str, name: str, heads: int) -> str:
        """Add multi-head attention, with the layers `name`.q_proj, k_proj, v_proj and out_proj."""
        parts = self.linear(x, *(f"{name}.{part}_proj" for part in "qkv"))
        mixed = self.op("MultiHeadAttention", *parts, domain=_RUNTIME_OPERATORS, num_heads=heads)
        return self.linear(mixed, f"{name}.out_proj")[0]

    def feed_forward(self, x: str, first: str, second: str) -> str:
        """Add two linear layers with a GELU between them."""
        return self.linear(self.gelu(self.linear(x, first)[0]), second)[0]

    def block(self, result: str) -> Block:
        """Return a function that computes `result` from `x`, both float32 with three axes."""
        versions = {"": 17, _RUNTIME_OPERATORS: 1}
        session = open_session(onnx_messages.model(self._nodes, self._constants, "x", result, versions))
        return lambda x: session.run(None, {"x": np.ascontiguousarray(x, np.float32)})[0]
