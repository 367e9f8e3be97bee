"""What several fits share: the artifact search, components, noise levels, the filter."""
