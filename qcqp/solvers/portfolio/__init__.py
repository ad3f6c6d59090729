"""The solver behind `solve`: searches and bounds in turns, on any number of workers."""
