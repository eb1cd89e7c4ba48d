"""Calibration in a live session: collecting trials, and scoring them as they come."""
