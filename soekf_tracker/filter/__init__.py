"""The paper: state, moments, update, motion and metrics."""
