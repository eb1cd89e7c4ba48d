"""The parts of `rtspd demo`."""
