"""Management strategy evaluation: procedures in a closed loop with a simulated stock."""
