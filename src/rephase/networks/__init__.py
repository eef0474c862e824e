"""First stages: networks that predict phase differences from the magnitude."""
