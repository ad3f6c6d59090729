"""The spectral relaxation: every constraint summed into one, and that problem solved exactly."""
