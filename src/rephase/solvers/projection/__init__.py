"""Methods that alternate between the given magnitude and consistent spectrograms."""
