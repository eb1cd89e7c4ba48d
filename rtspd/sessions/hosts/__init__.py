"""Where workers and training jobs run: in processes on this machine, or on a Ray cluster."""
