"""A network of queues in continuous time: its keys, its flows and its transitions."""
