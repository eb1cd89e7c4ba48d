"""rtspd, the peer and a relay that does no work, interleaved in one run on simulated signal."""
