"""What queueing theory says of a network: flows, stability, product forms and waits."""
