"""Drawing plain data, in one style. Import it only when a figure is wanted: matplotlib loads slowly."""
