"""The radio as plain descriptions: grid, block sizes, emission, and the bases of physical models."""
