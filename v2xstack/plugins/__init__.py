"""Help for plugin authors: what is installed, a package to start from, and the contract to keep."""
