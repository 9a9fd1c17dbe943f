"""How far sites can move their power.

`assets` describes assets whose state is known, and `sites` adds them up. `firm` does the same for
sites that are known only by their register and their meter, with `devices`, `stores`, `pool` and
`like_days`.
"""
