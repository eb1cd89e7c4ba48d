"""Training jobs: their queue in the service, and the program that each of them runs."""
