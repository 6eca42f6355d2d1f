"""The general methods of simulation. They read a chain, and know nothing of the model behind it."""
