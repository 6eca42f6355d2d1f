"""The methods of the three papers on queues in tandem, which run their cycles on lanes."""
