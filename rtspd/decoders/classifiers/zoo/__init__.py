"""The architectures of spd-learn, which come with the `zoo` extra."""
