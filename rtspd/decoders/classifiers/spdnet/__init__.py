"""SPDNet (Huang and Van Gool, 2017)."""
