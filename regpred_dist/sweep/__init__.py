"""Ray: the session, the actor, the Tuner and progress."""
