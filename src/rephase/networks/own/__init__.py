"""A user's network: a plain `nn.Module`, or a subclass of ours. docs/reference/networks.md has the contract."""
