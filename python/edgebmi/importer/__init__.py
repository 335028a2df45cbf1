"""A network that was trained elsewhere, from ONNX or torch to a model."""
