"""Methods that integrate predicted phase differences (Thien et al. 2023)."""
