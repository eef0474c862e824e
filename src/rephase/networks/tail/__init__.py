"""The network that decides each frame at half overlap, from the tail that the decided frames leave."""
