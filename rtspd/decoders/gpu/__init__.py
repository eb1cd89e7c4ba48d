"""The torch back end: made for a CUDA GPU, and able to run on any torch device."""
