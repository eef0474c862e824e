"""`rephase reproduce`: runs the experiments that experiments/ describes. docs/reproduce.md has their schema."""
