"""Methods that improve or extend a phase that is partly observed."""
