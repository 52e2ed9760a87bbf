"""The built-in models. They are plugins: they use only the public names of `v2xstack`."""
