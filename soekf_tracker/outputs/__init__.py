"""Results, and what both shells make of them: messages, markers and clouds."""
