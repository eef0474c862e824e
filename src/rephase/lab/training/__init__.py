"""`rephase train`."""
