"""What `lecuyer_champoux_2001.py` declares its tables with."""
