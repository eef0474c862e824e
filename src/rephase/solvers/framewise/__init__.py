"""Methods that iterate on one frame at a time."""
