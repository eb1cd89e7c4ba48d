"""Trials, fitting, evaluation and learning from cues."""
