"""Many cheap local solves: the search, its hops, and how it shares its time."""
