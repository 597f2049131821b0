"""From sensor messages to clustered points in the fixed frame."""
