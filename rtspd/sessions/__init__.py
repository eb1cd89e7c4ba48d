"""Live decoding sessions and training jobs, each in a process of its own.

`manager` and `session` run in the service, which owns the disk and the clients. `worker` and
`jobs.trainer` run wherever a host puts them. The two sides share nothing but `messages`.
"""
