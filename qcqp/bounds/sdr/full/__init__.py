"""`tighten="full"`: rounds of cuts on the SDR, in a race with those on the LP relaxation."""
