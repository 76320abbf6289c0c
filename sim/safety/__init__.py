"""A model-based test: the real controller against a plant that records the truth."""
