"""From a recipe and a recording to a model."""
