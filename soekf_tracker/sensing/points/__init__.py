"""From returns to columns: de-skewing, the ground, false returns, pooling and clustering."""
