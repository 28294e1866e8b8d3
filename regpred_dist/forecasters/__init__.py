"""The models behind one interface and one registry: RegPred Net, its rivals and users' own."""
