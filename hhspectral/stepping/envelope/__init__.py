"""Steps that follow only the slow change of each site's amplitude and phase."""
