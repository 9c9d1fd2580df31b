"""What learners share: their state, rows, queues and robust measures."""
