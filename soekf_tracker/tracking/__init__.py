"""From clustered points to tracks."""
