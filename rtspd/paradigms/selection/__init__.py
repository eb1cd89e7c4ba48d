"""Choosing among the targets of a layout by looking at one, with no calibration."""
