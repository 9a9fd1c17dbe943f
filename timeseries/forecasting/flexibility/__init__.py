"""How far sites can move their power: `assets` describes them, `sites` adds them up."""
