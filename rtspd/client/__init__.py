"""The Python client, and what runs on the user's own desktop."""
