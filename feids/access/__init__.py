"""Who may see and do what. Pages, REST and WebSockets all ask `rules.permitted`."""
