"""The gated-tanh MLP of Thien et al. 2023."""
