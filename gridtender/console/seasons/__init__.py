"""Looking a season ahead: the firm offer, and rehearsals."""
