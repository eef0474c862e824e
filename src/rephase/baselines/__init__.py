"""Published networks, written under the contract of docs/networks.md as a user's would be."""
