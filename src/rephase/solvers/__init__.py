"""Methods that estimate the phase. Each is a frozen dataclass of options, called on a `Problem`."""
