"""The regression on the cost, its step and its dither."""
