"""A user's network: a plain `nn.Module`, or a subclass of ours. docs/networks.md has the contract."""
