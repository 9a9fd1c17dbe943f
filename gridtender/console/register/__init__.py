"""The records that admins keep, their bulk file, their change log and the search over them."""
