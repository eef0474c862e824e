"""`rephase reproduce`: runs the experiments that experiments/ describes. docs/reference/formats.md has their schema."""
