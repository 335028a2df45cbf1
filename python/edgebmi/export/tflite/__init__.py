"""One step of a model as a TFLite file, with int16 activations and int8 weights."""
