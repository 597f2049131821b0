"""What speaks for a track's existence and movement, as log-likelihood ratios."""
