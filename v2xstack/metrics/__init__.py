"""From the sums that the medium keeps to the numbers that users read."""
