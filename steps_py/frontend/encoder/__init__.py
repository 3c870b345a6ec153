"""Layers of pretrained speech encoders as front ends, run by ONNX Runtime."""
