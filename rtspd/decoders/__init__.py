"""Classifiers, and the decoder that runs one on a stream. Only some modules need torch."""
