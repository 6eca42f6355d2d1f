"""How a paper is declared and found, and what it prints. `repro.paper` exports the public part."""
