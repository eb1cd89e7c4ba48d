"""Real-time brain-computer interface decoding on the manifold of covariance matrices."""
