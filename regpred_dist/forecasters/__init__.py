"""The models behind one interface and one registry: RegPred Net, its baselines and users' own."""
