"""Published networks, written under the contract of docs/reference/networks.md as a user's would be."""
