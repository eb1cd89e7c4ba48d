"""The streaming stages, from raw samples to evidence. No I/O, threads or clock."""
