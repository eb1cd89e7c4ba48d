"""One live session, as it runs inside its own process.

One thread pulls samples, decodes them and publishes the answer, and never waits for anything
else. The other threads bring it commands and markers, and take away results and side work.
"""
