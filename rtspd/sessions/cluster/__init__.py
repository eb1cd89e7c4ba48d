"""Sessions, training jobs and evaluations on a Ray cluster.

`settings` and `joining` can be imported without Ray. The other modules need `join` first.
"""
