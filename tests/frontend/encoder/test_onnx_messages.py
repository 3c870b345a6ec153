"""Our writer of ONNX graphs, against the `onnx` package's."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from steps_py.frontend.encoder import onnx_messages


def test_a_model_has_the_bytes_that_the_onnx_package_writes():
    arrays = {
        "weights": np.random.default_rng(0).normal(size=(300, 70)).astype(np.float32).T,
        "scalar": np.array(1e-6, np.float32),
        "whole": np.array([[-63, 0, 63]], np.int8),
        "axes": np.array([-1, 2**40]),
    }
    attributes = {"perm": [0, 2, 1], "axes": [-1], "start": 0, "group": 300}
    operators = [("Conv", ["x", "weights"], "y", "", attributes), ("Gelu", ["y"], "z", "com.microsoft", {})]
    versions = {"": 17, "com.microsoft": 1}
    ours = onnx_messages.model(
        [onnx_messages.node(*operator) for operator in operators],
        [onnx_messages.tensor(name, array) for name, array in arrays.items()],
        "x",
        "z",
        versions,
    )
    given, wanted = (helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, [1, None, None]) for n in "xz")
    nodes = [helper.make_node(k, i, [o], domain=domain, **more) for k, i, o, domain, more in operators]
    constants = [numpy_helper.from_array(array, name) for name, array in arrays.items()]
    graph = helper.make_graph(nodes, "block", [given], [wanted], constants)
    sets = [helper.make_opsetid(*item) for item in versions.items()]
    assert ours == helper.make_model(graph, opset_imports=sets, ir_version=8).SerializeToString()
