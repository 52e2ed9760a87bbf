"""A sweep as one HTML page, with its figures as files."""
